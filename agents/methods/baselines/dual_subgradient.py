"""The distributed dual subgradient method."""

from typing import Self

import numpy as np

from cpgd.agents.methods.base import State, Update
from cpgd.agents.methods.settings import Settings, Step
from cpgd.agents.methods.traits import Guarantee, Traits
from cpgd.agents.sets.base import outside
from cpgd.agents.shard.context import Context

from .base import Baseline


class DualSubgradient(Baseline):
    """Falsone, Margellos, Garatti and Prandini (2017), with `step` as c(k).

    ℓ = the neighbors' mean of λ;  y = argmin f_i + ℓ·A_i·y;  λ⁺ = [ℓ + c·(A_i·y − b/n)]₊
    x ← x + c/Σc·(y − x)
    """

    traits = Traits(
        Guarantee(
            "the running average approaches an optimum if the agents' sets are bounded and the "
            "step diminishes like 1/k^a, with ½ < a ≤ 1"
        ),
        sends="coupling rows",
        diminishing_step=True,
        costs=False,
        user_code=False,
        distorted_messages=True,
    )

    def __init__(self, context: Context, settings: Settings) -> None:
        self.step_rule = settings.step or Step(1.0, 1.0)
        super().__init__(context, settings, 0.0)
        self.steps = 0.0

    def state(self) -> State:
        return super().state()._replace(scalars={"steps": self.steps})

    def restore(self, state: State) -> None:
        self.steps = state.scalars["steps"]

    def take_over(self, earlier: Self, update: Update | None) -> None:
        super().take_over(earlier, update)
        if update:  # the running average gives the past the weight of only so many steps
            self.steps = sum(map(self.step_rule.at, range(1, update.iteration + 1)))

    def step(self, iteration: int) -> None:
        length = self.step_rule.at(iteration)
        price = self.mixed(self.multipliers)
        answer = np.empty(len(self.x))
        raised = price + length * self.solve(price, answer)
        # For an upper bound alone this is [·]₊, and for an equality a plain ascent step.
        raised = outside(raised, length * self.coupling.lower, length * self.coupling.upper)
        np.copyto(self.multipliers, raised, where=~self.exchange.asleep[:, None])
        self.steps += length
        self.x += length / self.steps * (answer - self.x)
