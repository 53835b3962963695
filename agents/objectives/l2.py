"""f(x) = weight · ‖x − center‖."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from cpgd.agents.batch import Batch, Parameter
from cpgd.agents.sets.ball import project_on_ball
from cpgd.agents.sets.base import inverse
from cpgd.comm.arrays import Floats, Ints

from .base import Term, weight_of

if TYPE_CHECKING:
    from cpgd.agents.conic import Program


class L2(Term):
    parameters: ClassVar = {"weight": Parameter(("",), 1.0), "center": Parameter(("k",), 0.0)}
    smooth = False
    smoothness = np.full(1, np.inf)
    amendable = True

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self.weight = weight_of(batch)
        self.center: Floats = batch.params["center"]

    def value(self, x: Floats) -> Floats:
        return np.asarray(self.weight[:, 0] * np.linalg.norm(x - self.center, axis=1))

    def gradient(self, x: Floats) -> Floats:
        gap = x - self.center
        return self.weight * gap * inverse(np.linalg.norm(gap, axis=1, keepdims=True))

    def slope(self, x: Floats, scales: Floats) -> Floats:
        return np.broadcast_to(self.weight, x.shape)

    def prox(self, v: Floats, weights: Floats, guess: Floats) -> Floats:
        # By Moreau's identity, the subgradient at the prox is a projection onto the dual ball.
        weighted = weights * (v - self.center)
        subgradient = project_on_ball(weighted, 1 / weights, self.weight[:, 0])
        return self.center + (weighted - subgradient) / weights

    def describe(self, program: "Program", index: Ints) -> bool:
        length = program.variables((len(index), 1))
        program.linear_cost(length, self.weight)
        start = np.hstack([np.zeros(length.shape), -self.center * np.ones(index.shape)])
        program.add(program.expressions("second_order", start), np.hstack([length, index]), 1)
        return True
