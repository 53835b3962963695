"""The weighted projection onto a polyhedron, by DAQP's active-set method."""

from typing import NamedTuple

import daqp
import numpy as np

from cpgd.agents.batch import Invalid, require, rows_of
from cpgd.agents.rounding import without_noise
from cpgd.comm.arrays import Floats

from .base import Form, even_weights, inverse, largest, outside

TRUSTED = 100  # times the forces that they balance; larger multipliers cost DAQP its digits
FAR = 1e30  # DAQP's infinity
EMPTY = "the set is empty: no point meets all of its conditions"


class Solution(NamedTuple):
    step: Floats
    multipliers: Floats  # of the rows


class PolyhedronProjection:
    """It works on √weights·z, where the norm is Euclidean, and solves for one set at a time."""

    def __init__(self, form: Form, weights: Floats) -> None:
        size = weights.shape[1]
        self._root = np.sqrt(weights)
        self._rows = form.dense(size) / self._root[:, None]
        self._lower = form.lower
        self._upper = form.upper
        require(self._rows.any(axis=2) | ((form.lower <= 0) & (form.upper >= 0)), None, EMPTY)
        self._identity = np.eye(size)
        self._origin = np.zeros(size)

    def __call__(self, v: Floats) -> Floats:
        return self.solve(v)[0]

    def solve(self, v: Floats) -> tuple[Floats, Floats]:
        """Return the projection, and the multipliers of the rows."""
        point = v * self._root
        level = np.einsum("mrk,mk->mr", self._rows, point)
        excess = largest(outside(level, self._lower, self._upper))
        size = largest(point)
        lower = self._lower - level
        upper = self._upper - level
        move = np.zeros(v.shape)
        multipliers = np.zeros(level.shape)
        for number in np.flatnonzero((excess > 0) & np.isfinite(excess)):
            rows = self._rows[number]
            answer = self._shortest(rows, lower[number], upper[number], size[number])
            if answer is None:
                answer = self._if_feasible(rows, lower[number], upper[number], size[number])
            if answer is None:
                answer = self._without_noise(int(number), level[number], size[number])
            if answer is None:
                raise Invalid(EMPTY, int(number))
            move[number], multipliers[number] = answer
        return v + move / self._root, multipliers

    def _shortest(self, rows: Floats, lower: Floats, upper: Floats, size: float) -> Solution | None:
        return solve_quadratic(self._identity, self._origin, rows, lower, upper, size)

    def _if_feasible(
        self, rows: Floats, lower: Floats, upper: Floats, size: float
    ) -> Solution | None:
        """Uneven columns can make rows look parallel. Let even ones tell if there is a step."""
        even = rows / np.sqrt(even_weights(rows[None]))
        if self._shortest(even, lower, upper, 0.0) is None:
            return None
        return solve_quadratic(
            self._identity, self._origin, rows, lower, upper, size, feasible=True
        )

    def _without_noise(self, number: int, level: Floats, size: float) -> Solution | None:
        """Solve for one set again, with 0 for the bounds that are 0 but for rounding."""
        this_set = slice(number, number + 1)
        lower = without_noise(rows_of(self._lower, this_set)[0]) - level
        upper = without_noise(rows_of(self._upper, this_set)[0]) - level
        return self._shortest(self._rows[number], lower, upper, size)


def solve_quadratic(
    hessian: Floats,
    linear: Floats,
    rows: Floats,
    lower: Floats,
    upper: Floats,
    size: float,
    feasible: bool = False,
) -> Solution | None:
    """Minimize ½dᵀ·hessian·d + linearᵀd with lower ≤ rows·d ≤ upper, for a step d from a point
    of the given size. Return None on proof that no step meets the bounds.

    If they are known to be `feasible`, such a proof is rounding, and the step comes near instead.
    """
    # The solver's tolerances are absolute, so it gets rows of length 1 and a problem of size 1.
    row_scale = _inverse_or_one(np.sqrt(np.einsum("rk,rk->r", rows, rows)))
    rows = rows * row_scale[:, None]
    lower = lower * row_scale
    upper = upper * row_scale
    size = max(size, lower.max(initial=0), -upper.min(initial=0)) or 1.0
    high = np.minimum(upper / size, FAR)
    low = np.maximum(lower / size, -FAR)
    step, _, flag, details = daqp.solve(
        hessian,
        linear / size,
        rows,
        high,
        low,
        np.zeros(len(rows), np.intc),
        primal_tol=1e-14,
        zero_tol=1e-16,  # DAQP takes bounds closer than this for an equality
        iter_limit=100 + 20 * len(rows),
    )
    # A flag that is not positive may also mean cycling, or rows that it cannot tell apart.
    multipliers = details["lam"]
    trusted = flag > 0 and np.abs(multipliers).sum() <= TRUSTED * np.abs(multipliers @ rows).sum()
    if trusted and np.abs(outside(rows @ step, low, high)).max(initial=0) <= 1e-13:
        return Solution(step * size, multipliers * row_scale * size)
    from .active_set import shortest_step

    # With d = unconstrained + whitening·u, the cost is ½‖u‖² plus a constant.
    whitening = np.linalg.inv(np.linalg.cholesky(hessian)).T
    unconstrained = -whitening @ whitening.T @ linear / size
    rows_of_u = rows @ whitening
    stretch = _inverse_or_one(np.linalg.norm(rows_of_u, axis=1))
    level = rows @ unconstrained
    low = (lower / size - level) * stretch
    high = (upper / size - level) * stretch
    answer = shortest_step(rows_of_u * stretch[:, None], low, high, feasible)
    if answer is None:
        return None
    u, multipliers = answer
    step = (unconstrained + whitening @ u) * size
    return Solution(step, multipliers * stretch * row_scale * size)


def _inverse_or_one(lengths: Floats) -> Floats:
    return np.asarray(inverse(lengths) + (lengths == 0))
