"""Move the bounds of rows that the boxes put just out of reach, by rounding near 0.

With x ≥ 0 and Σx ≤ −3e-17, a run can come to rest at 0, where nothing shows that the miss is small.
It would then prove the problem infeasible. Away from 0, the size of x shows it.
"""

from dataclasses import replace

import numpy as np

from cpgd.agents.batch import Batch, flattened
from cpgd.agents.form import Form
from cpgd.agents.kinds import set_kind
from cpgd.agents.problem.problem import Problem
from cpgd.agents.rounding import LARGEST_RESIDUE, crossed_by_rounding, largest_bound
from cpgd.agents.sets import build_set
from cpgd.comm.arrays import Floats

SIDES = ("lower", "upper", "equals")


def with_reachable_bounds(problem: Problem) -> Problem:
    """Return the problem, or a copy in which such rows can just be met."""
    sets = [b for b in flattened(problem.own_sets + problem.constraints) if set_kind(b).has_bounds]
    if not any(map(_has_tiny_bound, sets)):
        return problem
    lower, upper = np.full(problem.size, -np.inf), np.full(problem.size, np.inf)
    for batch in sets:
        if set_kind(batch).is_box:
            form = _form_of(batch)
            np.maximum.at(lower, batch.index, np.broadcast_to(form.lower, batch.index.shape))
            np.minimum.at(upper, batch.index, np.broadcast_to(form.upper, batch.index.shape))
    return replace(
        problem,
        own_sets=[_reachable(batch, lower, upper) for batch in problem.own_sets],
        constraints=[_reachable(batch, lower, upper) for batch in problem.constraints],
    )


def _has_tiny_bound(batch: Batch) -> bool:
    bounds = (batch.params[side] for side in SIDES if side in batch.params)
    return any(((np.abs(each) <= LARGEST_RESIDUE) & (each != 0)).any() for each in bounds)


def _form_of(batch: Batch) -> Form:
    (form,) = build_set(batch).forms() or []
    return form


def _reachable(batch: Batch, lower: Floats, upper: Floats) -> Batch:
    """`lower` and `upper` are the bounds of every component."""
    if batch.parts:
        parts = tuple((_reachable(part, lower, upper), columns) for part, columns in batch.parts)
        return batch._replace(parts=parts)
    if not set_kind(batch).has_bounds:
        return batch
    form = _form_of(batch)
    components = batch.index[:, form.column]
    # A coefficient of 0 must not meet an infinite bound.
    ends = [form.value * np.where(form.value == 0, 0, side[components]) for side in (lower, upper)]
    rising = form.value > 0
    least, most = np.zeros((2, batch.rows, form.height))
    np.add.at(least.T, form.row, np.where(rising, ends[0], ends[1]).T)
    np.add.at(most.T, form.row, np.where(rising, ends[1], ends[0]).T)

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
