"""f(x) = weight/2 · ‖x − center‖²."""

from typing import ClassVar

import numpy as np

from cpgd.agents.batch import Batch, Parameter
from cpgd.comm.arrays import Floats

from .base import Term, weight_of


class SquaredDistance(Term):
    parameters: ClassVar = {"center": Parameter(("k",)), "weight": Parameter(("", "k"), 1.0)}
    separable = True
    mixable = True
    amendable = True

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self.center: Floats = batch.params["center"]
        self.weight = weight_of(batch)
        self.smoothness = self.weight.max(axis=1)
        self.convexity = self.weight.min(axis=1)
        self.diagonal = self.weight, -self.weight * self.center

    @classmethod
    def hessian_bound(cls, batch: Batch) -> Floats:
        weight = batch.params["weight"]
        return np.asarray(weight.reshape(len(weight), -1, 1) * np.eye(batch.index.shape[1]))

    @classmethod
    def composed(cls, batch: Batch, matrix: Floats) -> Batch:
        root = np.sqrt(cls.hessian_bound(batch))
        target = (root @ batch.params["center"][:, :, None])[:, :, 0]
        return batch._replace(kind="least_squares", params={"A": root @ matrix, "b": target})

    def value(self, x: Floats) -> Floats:
        return np.asarray((self.weight / 2 * (x - self.center) ** 2).sum(axis=1))

    def gradient(self, x: Floats) -> Floats:
        return self.weight * (x - self.center)

    def slope(self, x: Floats, scales: Floats) -> Floats:
        return self.weight * (np.abs(x - self.center) + scales)

    def prox(self, v: Floats, weights: Floats, guess: Floats) -> Floats:
        return (weights * v + self.weight * self.center) / (weights + self.weight)
