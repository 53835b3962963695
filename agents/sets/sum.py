"""Bounds on Σ_j weight_j·x_j over the members, component by component."""

from typing import ClassVar

import numpy as np

from cpgd.agents.batch import Batch, Parameter, require
from cpgd.agents.rounding import admitting_zero
from cpgd.comm.arrays import Floats

from .base import (
    ClosedForm,
    ConvexSet,
    Form,
    Projector,
    Shape,
    bound_parameters,
    bounds_of,
    inverse,
    largest,
    outside,
)


class Sum(ConvexSet):
    parameters: ClassVar = {"weights": Parameter(("n",), 1.0), **bound_parameters("d")}
    by_member = True
    has_bounds = True
    coefficients = "weights"
    relayable = True

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self.factors: Floats = batch.params["weights"]
        constant = np.asarray(~self.factors.any(axis=1, keepdims=True))
        self.lower, self.upper = admitting_zero(*bounds_of(batch), constant)
        self.affine = bool((self.lower == self.upper).all())
        possible = ~constant | ((self.lower <= 0) & (self.upper >= 0))
        require(possible, "weights", "the set is empty: every weight is 0")

    def _excess(self, z: Floats) -> Floats:
        """Return by how much each sum is beyond its bounds."""
        if self.width == 1 and len(self.factors) == 1:
            totals = z @ self.factors.T
        else:
            totals = np.einsum("mn,mnd->md", self.factors, z.reshape(len(z), self.members, -1))
        return outside(totals, self.lower, self.upper)

    def _response(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return the move for a unit multiplier, and the multiplier for a unit excess."""
        move = self.factors[:, :, None] / weights.reshape(len(weights), self.members, -1)
        return move, inverse(np.einsum("mn,mnd->md", self.factors, move))

    def _move_per_excess(self, weights: Floats) -> Floats:
        move, multiplier = self._response(weights)
        move *= multiplier[:, None]
        return move

    def projector(self, weights: Floats) -> Projector:
        move = self._move_per_excess(weights)
        return lambda v: v - (move * self._excess(v)[:, None]).reshape(v.shape)

    def closed_form(self, weights: Floats) -> ClosedForm:
        move = self._move_per_excess(weights)
        return self.bounded_rows()._replace(move=np.ascontiguousarray(move.reshape(len(move), -1)))

    def bounded_rows(self) -> ClosedForm:
        row = np.repeat(self.factors, self.width, axis=1)
        return ClosedForm.of(
            Shape.ROWS, self.width, measure=row, lower=self.lower, upper=self.upper
        )

    def violation(self, z: Floats) -> Floats:
        return largest(self._excess(z))

    def multipliers(self, v: Floats, weights: Floats) -> Floats:
        _, multiplier = self._response(weights)
        return self._excess(v) * multiplier

    def forms(self) -> list[Form]:
        column = np.arange(self.size)
        value = np.repeat(self.factors, self.width, axis=1)
        return [Form(column % self.width, column, value, self.lower, self.upper)]
