"""The polyhedron {z : lower ≤ Az ≤ upper}, or the affine set {z : Az = equals}."""

from functools import partial
from typing import ClassVar

import numpy as np

from cpgd.agents.batch import Batch, Parameter
from cpgd.agents.rounding import admitting_zero
from cpgd.comm.arrays import Floats

from .affine import AffineProjection
from .base import (
    ClosedForm,
    ConvexSet,
    Form,
    Projector,
    Shape,
    bound_parameters,
    bounds_of,
    even_weights,
    inverse,
    largest,
    outside,
)
from .sum import Sum


class Linear(ConvexSet):
    parameters: ClassVar = {"A": Parameter(("rk",), sparse=True), **bound_parameters("r")}
    has_bounds = True
    coefficients = "A"
    has_matrix = True
    relayable = True
    couples_by_pattern = True
    noun = "linear constraint"

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self.matrix: Floats = batch.params["A"]
        zero_rows = np.asarray(~self.matrix.any(axis=2))
        self.lower, self.upper = admitting_zero(*bounds_of(batch), zero_rows)
        self.affine = bool((self.lower == self.upper).all())
        self._single_row: Sum | None = None  # a single row has a simpler projection
        if self.matrix.shape[1] == 1:
            params = {"weights": self.matrix[:, 0], "lower": self.lower, "upper": self.upper}
            self._single_row = Sum(batch._replace(params=params, members=self.size))

    def _affine(self, weights: Floats) -> AffineProjection:
        make = partial(AffineProjection, self.matrix, self.lower, weights)
        return self._factors.get(weights, make, lambda kept: kept.with_target(self.lower) or make())

    def projector(self, weights: Floats) -> Projector:
        if self._single_row:
            return self._single_row.projector(weights)
        if self.affine:
            return self._affine(weights)
        from .polyhedron import PolyhedronProjection

        return PolyhedronProjection(self.forms()[0], weights)

    def closed_form(self, weights: Floats) -> ClosedForm | None:
        if self._single_row:
            return self._single_row.closed_form(weights)
        if not self.affine:
            return None
        return self._affine(weights).closed_form()

    def bounded_rows(self) -> ClosedForm:
        return ClosedForm.of(Shape.ROWS, measure=self.matrix, lower=self.lower, upper=self.upper)

    def _excess(self, z: Floats) -> Floats:
        """Return by how much each entry of Az is beyond its bounds."""
        return outside(np.einsum("mrk,mk->mr", self.matrix, z), self.lower, self.upper)

    def violation(self, z: Floats) -> Floats:
        return largest(self._excess(z))

    def natural_weights(self) -> Floats:
        if self._single_row:
            return super().natural_weights()
        return super().natural_weights() * even_weights(self.matrix)

    def residue(self, z: Floats) -> Floats | None:
        if self._single_row:
            return None
        # Add up the moves that would meet each row by itself.
        moves = np.abs(self._excess(z)) * inverse((self.matrix**2).sum(axis=2))
        return np.asarray(np.einsum("mrk,mr->mk", np.abs(self.matrix), moves))

    def multipliers(self, v: Floats, weights: Floats) -> Floats:
        if self._single_row:
            return self._single_row.multipliers(v, weights)
        if self.affine:
            return self._affine(weights).multipliers(v)
        from .polyhedron import PolyhedronProjection

        return PolyhedronProjection(self.forms()[0], weights).solve(v)[1]

    def forms(self) -> list[Form]:
        row, column = np.nonzero(self.matrix.any(axis=0))
        return [Form(row, column, self.matrix[:, row, column], self.lower, self.upper)]
