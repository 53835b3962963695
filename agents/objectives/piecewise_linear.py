"""f(x) = Σ over the components of max_r (slope_r·x + intercept_r)."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from cpgd.agents.batch import Batch, Invalid, Parameter
from cpgd.comm.arrays import Floats, Ints

from .base import Term

if TYPE_CHECKING:
    from cpgd.agents.conic import Program

MAX_PIECES = 10_000


class PiecewiseLinear(Term):
    parameters: ClassVar = {"slopes": Parameter(("p",)), "intercepts": Parameter(("p",))}
    smooth = False
    separable = True
    smoothness = np.full(1, np.inf)

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        slopes, intercepts = np.broadcast_arrays(batch.params["slopes"], batch.params["intercepts"])
        if slopes.shape[1] > MAX_PIECES:
            raise Invalid(f"there are more than {MAX_PIECES:,} pieces, the limit", 0, "slopes")
        order = np.lexsort((intercepts, slopes))
        # With an axis for the components before that of the pieces.
        self.slopes: Floats = np.take_along_axis(slopes, order, 1)[:, None]
        self.intercepts: Floats = np.take_along_axis(intercepts, order, 1)[:, None]
        self._ends = self._takeovers()

    def _takeovers(self) -> Floats:
        """Return, for each line, where a steeper one first tops it and all flatter ones."""
        ends = np.full(self.slopes.shape, np.inf)
        tops = np.full(self.slopes.shape, -np.inf)  # from where each line tops all that were seen
        for r in range(self.slopes.shape[2] - 1):
            later = np.s_[..., r + 1 :]
            rise = self.slopes[later] - self.slopes[..., r, None]
            lead = self.intercepts[..., r, None] - self.intercepts[later]
            crossing = np.divide(lead, rise, out=np.full(rise.shape, -np.inf), where=rise > 0)
            tops[later] = np.maximum(tops[later], crossing)
            ends[..., r] = tops[later].min(axis=2)
        return ends

    def _lines(self, x: Floats) -> Floats:
        return self.slopes * x[..., None] + self.intercepts

    def value(self, x: Floats) -> Floats:
        return np.asarray(self._lines(x).max(axis=2).sum(axis=1))

    def gradient(self, x: Floats) -> Floats:
        highest = self._lines(x).argmax(axis=2)
        return np.take_along_axis(self.slopes, highest[..., None], 2)[..., 0]

    def slope(self, x: Floats, scales: Floats) -> Floats:
        near = np.maximum(np.abs(self.gradient(x - scales)), np.abs(self.gradient(x + scales)))
        # On a flat piece, the other pieces tell how steep the term is.
        return np.where(near > 0, near, np.abs(self.slopes).max(axis=2))

    def prox(self, v: Floats, weights: Floats, guess: Floats) -> Floats:
        along = v[..., None] - self.slopes / weights[..., None]
        return np.asarray(np.minimum(along, self._ends).max(axis=2))

    def describe(self, program: "Program", index: Ints) -> bool:
        bounds = program.variables(index.shape)
        program.linear_cost(bounds, 1)
        sides = program.expressions("nonnegative", -self.intercepts * np.ones((*index.shape, 1)))
        program.add(sides, bounds[..., None], 1)
        program.add(sides, index[..., None], -self.slopes)
        return True
