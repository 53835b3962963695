"""f(x) = Σ weight · x·log x, for x ≥ 0."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from cpgd.agents.batch import Batch, Parameter, require
from cpgd.agents.roots import log_omega
from cpgd.comm.arrays import Floats, Ints

from .base import Term, weight_of

if TYPE_CHECKING:
    from cpgd.agents.conic import Program

TINY = 1e-300


class Entropy(Term):
    parameters: ClassVar = {"weight": Parameter(("", "k"), 1.0)}
    smooth = False
    separable = True
    smoothness = np.full(1, np.inf)
    floor = np.zeros((1, 1))
    finite_at_floor = True
    has_domain = True

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self.weight = weight_of(batch)
        require(self.weight > 0, "weight", "'weight' must be above 0")

    def value(self, x: Floats) -> Floats:
        """Below 0, return the value at 0. The distance from there counts as a violation."""
        logs = np.log(np.maximum(x, TINY))
        return np.asarray((self.weight * np.maximum(x, 0) * logs).sum(axis=1))

    def gradient(self, x: Floats) -> Floats:
        return np.asarray(self.weight * (np.log(np.maximum(x, TINY)) + 1))

    def slope(self, x: Floats, scales: Floats) -> Floats:
        return np.asarray(self.weight * (np.abs(np.log(np.where(x > TINY, x, scales))) + 1))

    def prox(self, v: Floats, weights: Floats, guess: Floats) -> Floats:
        unit = self.weight / weights
        return np.asarray(unit * np.exp(log_omega(v / unit - 1 - np.log(unit))))

    def describe(self, program: "Program", index: Ints) -> bool:
        # t ≥ x·log x means x·exp(−t/x) ≤ 1.
        bounds = program.variables(index.shape)
        program.linear_cost(bounds, self.weight)
        cones = program.expressions("exponential", np.tile([0.0, 0.0, 1.0], (*index.shape, 1)))
        program.add(cones[..., 0], bounds, -1)
        program.add(cones[..., 1], index, 1)
        return True
