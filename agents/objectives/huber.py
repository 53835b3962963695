"""f(x) = Σ weight·h(x − center), with h(t) = ½t² for |t| ≤ delta, else delta·(|t| − delta/2)."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from cpgd.agents.batch import Batch, Parameter, require
from cpgd.comm.arrays import Floats, Ints

from .base import Term, weight_of

if TYPE_CHECKING:
    from cpgd.agents.conic import Program


class Huber(Term):
    parameters: ClassVar = {
        "center": Parameter(("k",)),
        "delta": Parameter(("k",)),
        "weight": Parameter(("", "k"), 1.0),
    }
    separable = True
    amendable = True

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self.center: Floats = batch.params["center"]
        self.delta: Floats = batch.params["delta"]
        require(self.delta > 0, "delta", "'delta' must be above 0")
        self.weight = weight_of(batch)
        self.smoothness = self.weight.max(axis=1)

    def value(self, x: Floats) -> Floats:
        inner = np.clip(x - self.center, -self.delta, self.delta)
        return np.asarray((self.weight * inner * (x - self.center - inner / 2)).sum(axis=1))

    def gradient(self, x: Floats) -> Floats:
        return self.weight * np.clip(x - self.center, -self.delta, self.delta)

    def slope(self, x: Floats, scales: Floats) -> Floats:
        return self.weight * np.minimum(np.abs(x - self.center) + scales, self.delta)

    def prox(self, v: Floats, weights: Floats, guess: Floats) -> Floats:
        limit = self.weight * self.delta / weights
        return v - np.clip(self.weight * (v - self.center) / (self.weight + weights), -limit, limit)

    def describe(self, program: "Program", index: Ints) -> bool:
        # h(t) is the least ½u² + delta·|t − u| over u.
        inner, outer = program.variables(index.shape), program.variables(index.shape)
        program.quadratic_cost(inner, inner, self.weight)
        program.linear_cost(outer, self.weight * self.delta)
        for sign in (1, -1):
            sides = program.expressions("nonnegative", sign * self.center * np.ones(index.shape))
            program.add(sides, outer, 1)
            program.add(sides, index, -sign)
            program.add(sides, inner, sign)
        return True
