"""f(x) = weight · ‖x‖₁."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from cpgd.agents.batch import Batch, Parameter
from cpgd.comm.arrays import Floats, Ints

from .base import Term, weight_of

if TYPE_CHECKING:
    from cpgd.agents.conic import Program


class L1(Term):
    parameters: ClassVar = {"weight": Parameter(("", "k"))}
    smooth = False
    separable = True
    smoothness = np.full(1, np.inf)
    is_l1_norm = True
    amendable = True

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self.weight = weight_of(batch)

    def value(self, x: Floats) -> Floats:
        return np.asarray((self.weight * np.abs(x)).sum(axis=1))

    def gradient(self, x: Floats) -> Floats:
        return self.weight * np.sign(x)

    def slope(self, x: Floats, scales: Floats) -> Floats:
        return np.broadcast_to(self.weight, x.shape)

    def prox(self, v: Floats, weights: Floats, guess: Floats) -> Floats:
        limit = self.weight / weights
        return v - np.clip(v, -limit, limit)

    def describe(self, program: "Program", index: Ints) -> bool:
        magnitudes = program.variables(index.shape)
        program.linear_cost(magnitudes, self.weight)
        for sign in (1, -1):
            sides = program.expressions("nonnegative", np.zeros(index.shape))
            program.add(sides, magnitudes, 1)
            program.add(sides, index, sign)
        return True
