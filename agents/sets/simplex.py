"""The simplex {z : z ≥ 0, Σz = total}."""

from typing import ClassVar

import numpy as np

from cpgd.agents.batch import Batch, Parameter, require
from cpgd.agents.rounding import nonnegative
from cpgd.comm.arrays import Floats

from .base import ConvexSet, Form, Projector
from .knapsack import KnapsackProjection


class Simplex(ConvexSet):
    parameters: ClassVar = {"total": Parameter(("",), 1.0)}
    bounded = True

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self.total = nonnegative(batch.params["total"])
        require(self.total >= 0, "total", "the set is empty: 'total' is negative")
        self._ones = np.ones((1, self.size))
        self._orthant = np.zeros((1, self.size)), np.full((1, self.size), np.inf)

    def projector(self, weights: Floats) -> Projector:
        return KnapsackProjection(weights, self._ones, (self.total, self.total), self._orthant)

    def violation(self, z: Floats) -> Floats:
        return np.asarray(np.maximum(np.abs(z.sum(axis=1) - self.total), -z.min(axis=1)))

    def forms(self) -> list[Form]:
        column = np.arange(self.size)
        total = self.total[:, None]
        sum_is_total = Form(np.zeros_like(column), column, self._ones, total, total)
        return [Form.identity(*self._orthant), sum_is_total]
