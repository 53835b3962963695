"""What it cost each run to reach an accuracy."""

from typing import NamedTuple

import numpy as np

from cpgd.agents.termination.status import Status
from cpgd.comm.arrays import Floats

from .records import Finished, Record
from .schema import COSTS


def error_of(record: Record) -> Floats:
    """Return the larger of the gap and the violation, or infinity where either is unknown."""
    error = np.maximum(record.column("gap"), record.column("violation"))
    return np.where(np.isnan(error), np.inf, error)


def cost(record: Record, accuracy: float) -> dict[str, float] | None:
    """Return the counts at the row from which on the run stays within the accuracy.

    The first row within it would not do: the gap passes through 0 whenever it changes sign.
    """
    outside = error_of(record) > accuracy
    if outside[-1] or record.status == Status.DIVERGED:
        return None
    row = int(np.flatnonzero(outside).max(initial=-1)) + 1
    return {axis: float(record.column(axis)[row]) for axis in COSTS}


class Standing(NamedTuple):
    """How one setting did at one accuracy, over its seeds."""

    title: str
    reached: int  # of its runs
    runs: int
    cost: dict[str, float] | None  # the median over the seeds, if most of them got there


def standings(runs: Finished, accuracy: float) -> list[Standing]:
    costs: dict[str, list[dict[str, float] | None]] = {}
    for entry, record in runs:
        costs.setdefault(entry.title(), []).append(cost(record, accuracy))
    return [_standing(title, by_seed) for title, by_seed in costs.items()]


def _standing(title: str, costs: list[dict[str, float] | None]) -> Standing:
    reached = sum(spent is not None for spent in costs)
    median = None
    if 2 * reached > len(costs):
        median = {
            axis: float(np.median([spent[axis] if spent else np.inf for spent in costs]))
            for axis in COSTS
        }
    return Standing(title, reached, len(costs), median)
