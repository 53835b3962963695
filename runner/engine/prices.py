"""Multipliers and conflicts: from what the ranks report to keys, and from keys to names."""

import numpy as np

from cpgd.agents.methods.base import Conflict, Prices
from cpgd.agents.problem.problem import Names
from cpgd.agents.problem.reformulation.rows import row_keys
from cpgd.agents.problem.reformulation.solution import Multipliers, Solution
from cpgd.comm.arrays import Ints
from cpgd.comm.keys import pack, unpack
from cpgd.runner.store.result import Columns

from .outcome import Outcome

NAMED_CONFLICTS = 5
BYSTANDER = 1e-3  # a set that pulls with less than this share of the strongest is not named


def solution_of(outcome: Outcome) -> Solution:
    """Return the solution of the problem as it ran."""
    worst = []
    if outcome.worst and outcome.worst.label >= 0:
        worst.append(pack(outcome.worst.label, 0))
    return Solution(
        x=outcome.warm.x,
        multipliers=_multipliers(outcome.prices),
        conflicts=_strong_conflicts(outcome.conflicts),
        worst=np.array(worst, np.intp),
    )


def _multipliers(prices: list[Prices]) -> Multipliers | None:
    if not prices:
        return None
    rows = [row_keys(labels, values.shape[1]) for labels, values in prices]
    values = [values.ravel() for _, values in prices]
    return Multipliers(np.concatenate(rows), np.concatenate(values))


def _strong_conflicts(conflicts: list[Conflict]) -> Ints:
    """The conflicts come with the strongest first."""
    strong = [each for each in conflicts if each.strength > BYSTANDER * conflicts[0].strength]
    return np.array([pack(each.label, each.row) for each in strong], np.intp)


def multiplier_table(multipliers: Multipliers | None, names: Names) -> Columns:
    rows, values = multipliers or Multipliers(np.empty(0, np.intp), np.empty(0))
    order = np.argsort(rows, kind="stable")
    label, row = unpack(rows[order])
    # Adding zero turns −0 into 0.
    return {"constraint": names.of_sorted(label), "row": row, "value": values[order] + 0.0}


def sets_named(rows: Ints, names: Names) -> list[str]:
    """Name the first few sets that the rows belong to, each once."""
    labels = dict.fromkeys(unpack(rows)[0].tolist())
    return [names[label] for label in labels if label >= 0][:NAMED_CONFLICTS]
