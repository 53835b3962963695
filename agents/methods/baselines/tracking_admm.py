"""Tracking-ADMM."""

import numpy as np

from cpgd.agents.methods.base import State
from cpgd.agents.methods.settings import Settings, Step
from cpgd.agents.methods.traits import Guarantee, Traits
from cpgd.agents.sets.base import outside
from cpgd.agents.shard.context import Context
from cpgd.comm.state import Field

from .base import Baseline


class TrackingAdmm(Baseline):
    """Falsone, Notarnicola, Notarstefano and Prandini (2020), with `step` as the penalty c.

    δ, ℓ = the neighbors' means of d, λ;  u = A_i·x_i − s_i
    x⁺ = argmin f_i + ℓ·u⁺ + c/2·‖u⁺ − u + δ‖²;  d⁺ = δ + u⁺ − u;  λ⁺ = ℓ + c·d⁺
    """

    traits = Traits(
        Guarantee("converges to an optimum for any penalty if the agents' sets are bounded"),
        sends="coupling rows",
        vectors=2,
        costs=False,
        user_code=False,
    )

    def __init__(self, context: Context, settings: Settings) -> None:
        self.step_rule = settings.step or Step(1.0)
        super().__init__(context, settings, self.step_rule.scale)
        usage = np.array([p.matrix @ self.x[p.components] for p in self.problems])
        self.usage = outside(usage, self.coupling.lower, self.coupling.upper)
        self.tracker = self.usage.copy()

    def step(self, iteration: int) -> None:
        penalty = self.step_rule.scale
        tracked, price = np.hsplit(self.mixed(np.hstack([self.tracker, self.multipliers])), 2)
        usage = self.solve(price + penalty * (tracked - self.usage), self.x)
        self.tracker[:] = tracked + usage - self.usage
        self.multipliers[:] = price + penalty * self.tracker
        self.usage[:] = usage

    def state(self) -> State:
        tracker, usage = Field(self.tracker, self.agents), Field(self.usage, self.agents)
        return State({**super().state().arrays, "tracker": tracker, "usage": usage})
