"""f(x) = −weight · Σ log(x + shift)."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from cpgd.agents.batch import Batch, Parameter, require
from cpgd.comm.arrays import Floats, Ints

from .base import Term, weight_of

if TYPE_CHECKING:
    from cpgd.agents.conic import Program


class LogUtility(Term):
    parameters: ClassVar = {"weight": Parameter(("", "k"), 1.0), "shift": Parameter(("k",), 0.0)}
    smooth = False  # its gradient has no Lipschitz bound
    separable = True
    scale_free = True
    smoothness = np.full(1, np.inf)
    has_domain = True

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self.weight = weight_of(batch)
        require(self.weight > 0, "weight", "'weight' must be above 0")
        self.shift: Floats = batch.params["shift"]
        self.floor = -self.shift

    def value(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(-(self.weight * np.log(np.maximum(x + self.shift, 0))).sum(axis=1))

    def gradient(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return -self.weight / np.maximum(x + self.shift, 0)

    def slope(self, x: Floats, scales: Floats) -> Floats:
        return self.weight / np.where(x + self.shift > 0, x + self.shift, scales)

    def prox(self, v: Floats, weights: Floats, guess: Floats) -> Floats:
        # The positive root of u² − b·u − c, by whichever formula does not cancel.
        b = v + self.shift
        c = self.weight / weights
        larger = (np.abs(b) + np.sqrt(b * b + 4 * c)) / 2
        return np.where(b > 0, larger, c / larger) - self.shift

    def describe(self, program: "Program", index: Ints) -> bool:
        logs = program.variables(index.shape)
        program.linear_cost(logs, -self.weight)
        ones = np.ones(index.shape)
        # t ≤ log(x + shift) means exp(t) ≤ x + shift.
        start = np.stack([np.zeros(index.shape), ones, self.shift * ones], axis=2)
        cones = program.expressions("exponential", start)
        program.add(cones[..., 0], logs, 1)
        program.add(cones[..., 2], index, 1)
        return True
