"""Clique-based Davis–Yin splitting (Watanabe and Sakurama, 2023), in the weighted norm."""

import numpy as np

from cpgd.agents.methods.settings import Settings, Step
from cpgd.agents.methods.traits import Facts, Guarantee, StepLimit, Traits
from cpgd.agents.shard.context import Context
from cpgd.agents.shard.warm import Warm
from cpgd.comm.state import Field

from .base import Splitting


def _guarantee(facts: Facts) -> Guarantee:
    if facts.step_too_long:
        return Guarantee("none: Davis–Yin splitting needs a step below 2/L")
    return Guarantee(
        "converges to an optimum (Davis–Yin splitting); the paper's theorems do not apply"
    )


class Dys(Splitting):
    """x = prox(avg(z)); z_l += P_l(2x_C − z_l − α·∇f(x)_C) − x_C.

    So written, a clique would need both x and ∇f(x) from each member. Keeping
    y_l = x_C − α·∇f(x)_C − z_l in place of z_l gives the same iterates from one vector.
    """

    traits = Traits(
        _guarantee, step_limit=StepLimit(2, inclusive=False), calls=(1, 1), keeps_multipliers=True
    )

    def __init__(self, context: Context, settings: Settings) -> None:
        super().__init__(context, settings, gradient_steps=True)
        self.step_rule = Step(self.alpha)
        self.y = np.zeros(len(self.layout.index))
        self.push = self.alpha * self.split.forward.gradient(self.x)

    def first_step(self) -> float:
        _, (smoothness,) = self.context.reduce((), [self.split.forward.constants[0].max()])
        longest = 1 / smoothness if smoothness else np.inf
        step = min(super().first_step(), longest)
        if self._doubt:
            self._doubt = self._doubt._replace(step=min(self._doubt.step, longest))
        return step

    def steer(self, iteration: int, totals: list[float]) -> None:
        length_of_x = np.sqrt(totals[1])
        # So short a step may be lost to rounding altogether, as in x + 3, and x then never grows.
        if iteration >= 100 and self._doubt and self.alpha < 1e-12 * self._doubt.step:
            length_of_x = np.inf
        if change := self.outgrown_step_change(length_of_x):
            self.alpha *= change
            self.y *= change
            self.push *= change

    def start_warm(self, warm: Warm) -> None:
        self.x[:] = self.earlier[:] = self.warm_x(warm)
        self.push[:] = self.alpha * self.split.forward.gradient(self.x)
        weights = self.split.weights[self.layout.index]
        self.y[:] = self.alpha * warm.pulls_at(self.split.keys) / weights

    def prepare(self) -> None:
        if self.tuned_alpha != self.alpha:
            self.tuned_alpha, self.maps = self.alpha, self.split.projectors + self.proxes
            self.split.own_step.tune(self.split.total_weight / self.alpha, np.ones(1))

    def step(self, iteration: int, checked: bool) -> None:
        layout, x, entries = self.layout, self.x, self.entries
        before = x - self.push
        self.split.own_step(before - layout.total(self.y) / layout.copies, out=x)
        self.push[:] = self.alpha * self.split.forward.gradient(x)
        view = self.exchange.share(2 * x - self.push - before)
        for tile in layout.tiles:
            v = self.y[tile.span] + view[tile.places]
            p = tile.apply(self.maps, v)
            np.subtract(v, p, out=self.y[tile.span])
            if checked:
                entries.v[tile.span], entries.p[tile.span] = v, p
        if checked:
            # Only the entries of own components are judged, so no neighbor's x is needed.
            entries.d = (entries.p - x.take(layout.index, mode="clip")) * layout.mine

    def fields(self) -> dict[str, Field]:
        push = Field(self.push, self.context.components)
        return {**super().fields(), "y": self.split.entry_field(self.y), "push": push}
