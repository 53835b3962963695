"""The weighted projection onto a polyhedron, by DAQP's active-set method."""

import daqp
import numpy as np

from cpgd.agents.batch import Invalid, require
from cpgd.agents.rounding import without_noise
from cpgd.comm.arrays import Floats

from .base import Form, even_weights, inverse, largest, outside

PLAIN = 100  # times the forces that they balance; larger multipliers cost DAQP its digits
FAR = 1e30  # DAQP's infinity
EMPTY = "the set is empty: no point meets all of its conditions"


class PolyhedronProjection:
    def __init__(self, form: Form, weights: Floats) -> None:
        self._root = np.sqrt(weights)
        self._rows = form.dense(weights.shape[1]) / self._root[:, None]
        self._lower, self._upper = form.lower, form.upper
        require(self._rows.any(axis=2) | ((form.lower <= 0) & (form.upper >= 0)), None, EMPTY)
        self._identity, self._origin = np.eye(weights.shape[1]), np.zeros(weights.shape[1])

    def __call__(self, v: Floats) -> Floats:
        return self.solve(v)[0]

    def solve(self, v: Floats) -> tuple[Floats, Floats]:
        """Return the projection, and the multipliers of the rows."""
        point = v * self._root
        level = np.einsum("mrk,mk->mr", self._rows, point)
        excess, size = largest(outside(level, self._lower, self._upper)), largest(point)
        lower, upper = self._lower - level, self._upper - level
        move, multipliers = np.zeros(v.shape), np.zeros(level.shape)
        for number in np.flatnonzero((excess > 0) & np.isfinite(excess)):
            rows = self._rows[number], lower[number], upper[number]
            answer = solve_quadratic(self._identity, self._origin, *rows, size[number])
            if answer is None:
                # Uneven columns can make rows look parallel.
                even = rows[0] / np.sqrt(even_weights(rows[0][None]))
                if solve_quadratic(self._identity, self._origin, even, *rows[1:], 0.0):
                    answer = solve_quadratic(
                        self._identity, self._origin, *rows, size[number], True
                    )
            if answer is None:
                answer = self._without_noise(int(number), level[number], size[number])
            if answer is None:
                raise Invalid(EMPTY, int(number))
            move[number], multipliers[number] = answer
        return v + move / self._root, multipliers

    def _without_noise(
        self, number: int, level: Floats, size: float
    ) -> tuple[Floats, Floats] | None:
        """Solve for one set again, with 0 for the bounds that are 0 but for rounding."""
        lower, upper = (
            without_noise(side[min(number, len(side) - 1)]) - level
            for side in (self._lower, self._upper)
        )
        return solve_quadratic(self._identity, self._origin, self._rows[number], lower, upper, size)


def solve_quadratic(
    hessian: Floats,
    linear: Floats,
    rows: Floats,
    lower: Floats,
    upper: Floats,
    size: float,
    feasible: bool = False,
) -> tuple[Floats, Floats] | None:
    """Minimize ½dᵀ·hessian·d + linearᵀd with lower ≤ rows·d ≤ upper, for a step d from a point
    of the given size. Return d and the multipliers, or None on proof that no step meets them.

    If they are known to be `feasible`, such a proof is rounding, and the step comes near instead.
    """
    # The solver's tolerances are absolute, so it gets rows of length 1 and a problem of size 1.
    length = np.sqrt(np.einsum("rk,rk->r", rows, rows))
    unit = inverse(length) + (length == 0)
    rows, lower, upper = rows * unit[:, None], lower * unit, upper * unit
    size = max(size, lower.max(initial=0), -upper.min(initial=0)) or 1.0
    bounds = np.minimum(upper / size, FAR), np.maximum(lower / size, -FAR)
    step, _, flag, details = daqp.solve(
        hessian,
        linear / size,
        rows,
        *bounds,
        np.zeros(len(rows), np.intc),
        primal_tol=1e-14,
        zero_tol=1e-16,  # DAQP takes bounds closer than this for an equality
        iter_limit=100 + 20 * len(rows),
    )
    # A flag that is not positive may also mean cycling, or rows that it cannot tell apart.
    multipliers = details["lam"]
    plain = flag > 0 and np.abs(multipliers).sum() <= PLAIN * np.abs(multipliers @ rows).sum()
    if plain and np.abs(outside(rows @ step, bounds[1], bounds[0])).max(initial=0) <= 1e-13:
        return step * size, multipliers * unit * size
    from .active_set import shortest_step

    back = np.linalg.inv(np.linalg.cholesky(hessian)).T
    free, turned = -back @ back.T @ linear / size, rows @ back
    length = np.linalg.norm(turned, axis=1)
    stretch, level = inverse(length) + (length == 0), rows @ free
    low, high = ((side / size - level) * stretch for side in (lower, upper))
    if (answer := shortest_step(turned * stretch[:, None], low, high, feasible)) is None:
        return None
    return (free + back @ answer[0]) * size, answer[1] * stretch * unit * size
