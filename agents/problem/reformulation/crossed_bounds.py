"""Find bounds on one component that contradict each other.

A run's tolerance is relative to the whole problem, so beside large numbers it would not see them.
"""

from typing import NamedTuple

import numpy as np

from cpgd.agents.batch import Batch, flattened
from cpgd.agents.kinds import set_kind
from cpgd.agents.problem.problem import Problem
from cpgd.agents.rounding import clearly_contradict
from cpgd.agents.sets import build_set
from cpgd.comm.arrays import Floats, Ints
from cpgd.comm.keys import pack

from .draft import Draft
from .solution import Solution
from .step import Step

MOST_NAMED = 10  # of the components with crossed bounds, so many have their sets reported


class CrossedBounds(Step[Ints]):
    """Its record is the labels of the sets whose bounds cross."""

    restates = False

    def apply(self, draft: Draft) -> Ints | None:
        labels = crossed_bounds(draft.stated)
        if not labels:
            return None
        draft.note_infeasible()
        return np.array(labels, np.intp)

    def invert(self, solution: Solution, record: Ints) -> Solution:
        return solution._replace(conflicts=pack(record, 0))


class _Bounds(NamedTuple):
    label: Ints  # (m,)
    components: Ints  # (m, k), as are the bounds
    lower: Floats
    upper: Floats


def crossed_bounds(problem: Problem) -> list[int]:
    """Return the labels of sets whose bounds on a component clearly cross."""
    own = [batch for batch in flattened(problem.own_sets) if _is_bound(batch)]
    shared = [batch for batch in flattened(problem.constraints) if _is_bound(batch)]
    if not shared and all(set_kind(batch).is_box for batch in own):
        return []  # an agent's own boxes were compared when they were read
    every = [_bounds(batch) for batch in own + shared]
    lower = np.full(problem.size, -np.inf)
    upper = np.full(problem.size, np.inf)
    for bounds in every:
        np.maximum.at(lower, bounds.components, bounds.lower)
        np.minimum.at(upper, bounds.components, bounds.upper)
    crossed = np.flatnonzero(clearly_contradict(lower, upper))[:MOST_NAMED]
    if not len(crossed):
        return []
    labels: list[int] = []
    for label, components, low, high in every:
        tightest = (low == lower[components]) | (high == upper[components])
        labels += label[(tightest & np.isin(components, crossed)).any(axis=1)].tolist()
    return labels


def _is_bound(batch: Batch) -> bool:
    if set_kind(batch).coefficients:
        return batch.index.shape[1] == 1 and not batch.sparse
    return set_kind(batch).is_box


def _bounds(batch: Batch) -> _Bounds:
    """Turn each lower ≤ a·x ≤ upper, with a single component x, into bounds on x."""
    (form,) = build_set(batch).forms() or []
    components = batch.index[:, form.column]
    with np.errstate(all="ignore"):
        from_lower = form.lower[:, form.row] / form.value
        from_upper = form.upper[:, form.row] / form.value
    signs = [form.value > 0, form.value < 0]
    lower = np.select(signs, [from_lower, from_upper], -np.inf)
    upper = np.select(signs, [from_upper, from_lower], np.inf)
    shape = components.shape
    return _Bounds(
        batch.label, components, np.broadcast_to(lower, shape), np.broadcast_to(upper, shape)
    )
