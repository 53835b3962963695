"""f(x) = Σ weight · |x − center|^exponent."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from cpgd.agents.batch import Batch, Parameter, require
from cpgd.comm.arrays import Floats, Ints

from .base import Term, weight_of

if TYPE_CHECKING:
    from cpgd.agents.conic import Program

MAX_EXPONENT = 100
NEWTON_STEPS = 60


class Power(Term):
    parameters: ClassVar = {
        "exponent": Parameter(("", "k")),
        "weight": Parameter(("", "k"), 1.0),
        "center": Parameter(("k",), 0.0),
    }
    separable = True
    needs_smoothness_constant = True

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self.weight = weight_of(batch)
        self.center: Floats = batch.params["center"]
        self.exponent: Floats = batch.params["exponent"].reshape(len(batch.params["exponent"]), -1)
        require(self.exponent >= 1, "exponent", "'exponent' is below 1, so the term is not convex")
        require(self.exponent <= MAX_EXPONENT, "exponent", f"'exponent' is at most {MAX_EXPONENT}")
        self.smooth = self.is_smooth(batch)
        self.smoothness = np.where(self.exponent == 2, 2 * self.weight, np.inf).max(axis=1)
        self.convexity = np.where(self.exponent == 2, 2 * self.weight, 0).min(axis=1)

    @classmethod
    def is_smooth(cls, batch: Batch) -> bool:
        return bool((batch.params["exponent"] >= 2).all())

    def value(self, x: Floats) -> Floats:
        return np.asarray((self.weight * np.abs(x - self.center) ** self.exponent).sum(axis=1))

    def _steepness(self, distance: Floats) -> Floats:
        return np.asarray(self.weight * self.exponent * distance ** (self.exponent - 1))

    def gradient(self, x: Floats) -> Floats:
        return np.asarray(np.sign(x - self.center) * self._steepness(np.abs(x - self.center)))

    def slope(self, x: Floats, scales: Floats) -> Floats:
        return self._steepness(np.abs(x - self.center) + scales)

    def prox(self, v: Floats, weights: Floats, guess: Floats) -> Floats:
        # The answer's distance t from the center solves t + c·t^q = |v − center|. The left side's
        # logarithm is convex in s = log t, so Newton's method descends to the root.
        distance = np.abs(v - self.center)
        c = self.weight * self.exponent / weights
        curved = (self.exponent > 1) & (c > 0) & (distance > 0)
        q = np.where(self.exponent > 1, self.exponent - 1, 1)
        goal = np.log(np.where(curved, distance, 1))
        log_c = np.log(np.where(curved, c, 1))
        s = np.minimum(goal, (goal - log_c) / q)
        for _ in range(NEWTON_STEPS):
            linear_part = np.exp(s - goal)
            power_part = np.exp(log_c + q * s - goal)
            excess = np.log(linear_part + power_part)
            s = s - excess * (linear_part + power_part) / (linear_part + q * power_part)
            if not (excess > 1e-9).any():
                break
        distance = np.where(curved, np.exp(s), np.maximum(distance - c, 0))
        return self.center + np.copysign(distance, v - self.center)

    def describe(self, program: "Program", index: Ints) -> bool:
        # In the unit at which the term is 1, a solver meets numbers of one size.
        ones = np.ones(index.shape)
        gain = ones * self.weight ** (1 / self.exponent)
        share = ones / self.exponent
        bounds = program.variables(index.shape)
        program.linear_cost(bounds, 1)
        start = np.stack([np.zeros(index.shape), ones, -gain * self.center], axis=2)
        curved = share < 1  # an exponent of 1 needs no cone
        cones = program.power_cones(start[curved], share[curved])
        program.add(cones[:, 0], bounds[curved], 1)
        program.add(cones[:, 2], index[curved], gain[curved])
        for sign in (1, -1):
            sides = program.expressions("nonnegative", sign * start[..., 2], ~curved)
            program.add(sides, bounds, 1)
            program.add(sides, index, sign * gain)
        return True
