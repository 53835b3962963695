"""The ball {z : ‖z‖₁ ≤ radius}."""

from typing import ClassVar

import numpy as np

from cpgd.agents.batch import Batch, Parameter
from cpgd.comm.arrays import Floats

from .ball import excess_length, radius_of
from .base import ConvexSet, Form, Projector
from .knapsack import KnapsackProjection


class L1Ball(ConvexSet):
    parameters: ClassVar = {"radius": Parameter(("",))}
    bounded = True

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self.radius = radius_of(batch)

    def projector(self, weights: Floats) -> Projector:
        ones = np.ones((1, self.size))
        budget = np.zeros(self.radius.shape), self.radius
        orthant = np.zeros(ones.shape), np.full(ones.shape, np.inf)
        magnitudes = KnapsackProjection(weights, ones, budget, orthant)
        return lambda v: np.copysign(magnitudes(np.abs(v)), v)

    def violation(self, z: Floats) -> Floats:
        return excess_length(z, self.radius, 1)

    def forms(self) -> list[Form]:
        origin = np.zeros((1, self.size))
        return [Form.identity(origin, origin)._replace(radius=self.radius, norm=1)]
