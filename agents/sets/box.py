"""The box {z : lower ≤ z ≤ upper}."""

import numpy as np

from cpgd.agents.batch import Batch
from cpgd.comm.arrays import Floats

from .base import (
    ClosedForm,
    ConvexSet,
    Form,
    Projector,
    Shape,
    bound_parameters,
    bounds_of,
    largest,
    outside,
)


class Box(ConvexSet):
    parameters = bound_parameters("k")
    is_box = True
    has_bounds = True

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self.lower, self.upper = bounds_of(batch)

    def projector(self, weights: Floats) -> Projector:
        return lambda v: np.minimum(np.maximum(v, self.lower), self.upper)

    def closed_form(self, weights: Floats) -> ClosedForm:
        return self.bounded_rows()

    def bounded_rows(self) -> ClosedForm:
        return ClosedForm.of(Shape.BOX, lower=self.lower, upper=self.upper)

    def violation(self, z: Floats) -> Floats:
        return largest(outside(z, self.lower, self.upper))

    def forms(self) -> list[Form]:
        return [Form.identity(self.lower, self.upper)]
