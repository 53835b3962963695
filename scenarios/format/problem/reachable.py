"""Move the bounds of rows that the boxes put just out of reach, by rounding near 0.

With x ≥ 0 and Σx ≤ −3e-17, a run can come to rest at 0, where nothing shows that the residual is
only rounding. It would then prove the problem infeasible. Away from 0, the size of x shows it.
"""

from dataclasses import replace

import numpy as np

from cpgd.agents.batch import Batch, flattened
from cpgd.agents.form import Form
from cpgd.agents.kinds import set_kind
from cpgd.agents.problem.problem import Problem
from cpgd.agents.rounding import LARGEST_RESIDUE, crossed_by_rounding, largest_bound
from cpgd.comm.arrays import Floats

from .rules import form_of_set, tightest_bounds

SIDES = ("lower", "upper", "equals")


def with_reachable_bounds(problem: Problem) -> Problem:
    """Return the problem, or a copy in which such rows can just be met."""
    sets = [b for b in flattened(problem.own_sets + problem.constraints) if set_kind(b).has_bounds]
    if not any(map(_has_tiny_bound, sets)):
        return problem
    lower, upper = tightest_bounds(sets, problem.size)
    return replace(
        problem,
        own_sets=[_reachable(batch, lower, upper) for batch in problem.own_sets],
        constraints=[_reachable(batch, lower, upper) for batch in problem.constraints],
    )


def _has_tiny_bound(batch: Batch) -> bool:
    bounds = (batch.params[side] for side in SIDES if side in batch.params)
    return any(((np.abs(each) <= LARGEST_RESIDUE) & (each != 0)).any() for each in bounds)


def _reachable(batch: Batch, lower: Floats, upper: Floats) -> Batch:
    """Return the batch with such bounds moved. `lower` and `upper` bound every component."""
    if batch.parts:
        parts = tuple((_reachable(part, lower, upper), columns) for part, columns in batch.parts)
        return batch._replace(parts=parts)
    if not set_kind(batch).has_bounds:
        return batch
    form = form_of_set(batch)
    least, most = _range_of_rows(form, batch, lower, upper)
    scale = largest_bound(form.lower, form.upper)
    too_low = crossed_by_rounding(least, form.upper, scale)
    too_high = crossed_by_rounding(form.lower, most, scale)
    if not (too_low.any() or too_high.any()):
        return batch
    moved = {
        "lower": np.where(too_high, most, form.lower),
        "upper": np.where(too_low, least, form.upper),
    }
    moved["equals"] = np.where(too_low, least, moved["lower"])
    equal = form.lower == form.upper
    given = (side for side in SIDES if side in batch.params)
    bounds = {side: np.where(equal, moved["equals"], moved[side]) for side in given}
    return batch._replace(params=batch.params | bounds)


def _range_of_rows(form: Form, batch: Batch, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return the least and the greatest value that each row of Ax takes within the bounds."""
    components = batch.index[:, form.column]
    # A coefficient of 0 must not meet an infinite bound.
    at_lower = form.value * np.where(form.value == 0, 0, lower[components])
    at_upper = form.value * np.where(form.value == 0, 0, upper[components])
    rising = form.value > 0
    least = np.zeros((form.height, batch.rows))
    most = np.zeros((form.height, batch.rows))
    np.add.at(least, form.row, np.where(rising, at_lower, at_upper).T)
    np.add.at(most, form.row, np.where(rising, at_upper, at_lower).T)
    return np.ascontiguousarray(least.T), np.ascontiguousarray(most.T)
