"""Multipliers and conflicts, from the sets that a method worked with to those of the user."""

from typing import Any

import numpy as np

from cpgd.agents.methods.base import Conflict, Prices
from cpgd.agents.problem.lifting.extension import Origins
from cpgd.agents.problem.problem import Names
from cpgd.comm.keys import pack
from cpgd.runner.store.result import Columns

from .outcome import WorstResidual

NAMED_CONFLICTS = 5
BYSTANDER = 1e-3  # a set that pulls with less than this share of the strongest is not named


def multipliers(prices: list[Prices], names: Names, origins: Origins | None) -> Columns:
    blocks = [(np.empty(0, np.intp), np.empty((0, 0))), *prices]
    each = [labels[:, None] << 32 | np.arange(rows.shape[1]) for labels, rows in blocks]
    keys = np.concatenate([block.ravel() for block in each])
    values = np.concatenate([rows.ravel() for _, rows in blocks])
    if origins and prices:
        whose, keys, shares = origins.of(keys)
        values = np.append(values[whose] * shares, np.zeros(len(origins.priced)))
        keys, slots = np.unique(np.append(keys, origins.priced), return_inverse=True)
        values = np.bincount(slots, values, len(keys))
    order = np.argsort(keys, kind="stable")
    label, row = np.divmod(keys[order], 2**32)
    return {"constraint": names.of_sorted(label), "row": row, "value": values[order] + 0.0}


def conflicts(found: list[Conflict], names: Names, origins: Origins | None) -> list[str]:
    """Name the user's sets behind some conflicts, which come with the strongest first."""
    strong = [each for each in found if each.strength > BYSTANDER * found[0].strength]
    keys = np.array([pack(each.label, each.row) for each in strong], np.intp)
    if origins:
        whose, keys, _ = origins.of(keys)
        keys = keys[np.argsort(whose, kind="stable")]
    labels = keys >> 32
    return [names[label] for label in dict.fromkeys(labels[labels >= 0].tolist())][:NAMED_CONFLICTS]


def outlook(worst: WorstResidual, names: Names, origins: Origins | None) -> dict[str, Any]:
    """Name what holds up a residual: a set, if there is one, or else the agent."""
    named = conflicts([Conflict(1.0, worst.label)], names, origins) if worst.label >= 0 else []
    return {
        "fall": worst.fall,
        "residual": worst.residual,
        "held_by": named[0] if named else f"agent '{worst.agent}'",
    }
