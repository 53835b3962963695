"""Users' own terms: value(x) and gradient(x); optionally prox, smoothness, strong_convexity."""

import numpy as np

from cpgd.agents.batch import Batch, Invalid, require
from cpgd.agents.user_code import UserObjects
from cpgd.comm.arrays import Floats

from .base import Term


class UserTerm(Term):
    user_code = True
    solver_readable = False
    needs_smoothness_constant = True

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self._objects = UserObjects(batch, needs=("value", "gradient"))
        self.exact_prox = self._objects.have("prox")
        self.smoothness = self._constant("smoothness", np.inf)
        self.convexity = self._constant("strong_convexity", 0.0)

    def _constant(self, name: str, default: float) -> Floats:
        given = [getattr(made, name, None) for made in self._objects.objects]
        try:
            values = np.array([default if value is None else float(value) for value in given])
        except (TypeError, ValueError):
            raise Invalid(f"the attribute '{name}' must be a number", 0, "factory") from None
        require(values >= 0, "factory", f"the attribute '{name}' must be at least 0")
        return values

    def value(self, x: Floats) -> Floats:
        return self._objects.call("value", (), x)

    def gradient(self, x: Floats) -> Floats:
        return self._objects.call("gradient", (self.size,), x)

    def slope(self, x: Floats, scales: Floats) -> Floats:
        # The gradient vanishes at a free minimum, so look around it too.
        nearby = np.abs(self.gradient(x + 0.01 * scales))
        return np.asarray(np.maximum(super().slope(x, scales), np.nan_to_num(nearby, posinf=0)))

    def prox(self, v: Floats, weights: Floats, guess: Floats) -> Floats:
        if self.exact_prox:
            return self._objects.call("prox", (self.size,), v, weights)
        return super().prox(v, weights, guess)
