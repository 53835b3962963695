"""Watanabe and Sakurama's CPGD and ACPGD, and their centralized counterparts."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from cpgd.agents import compiled
from cpgd.agents.shard.context import Context
from cpgd.agents.shard.residuals import Evidence, Residuals, residuals
from cpgd.comm.arrays import Floats, Ints
from cpgd.comm.exchange import Update
from cpgd.comm.state import Field

from .base import Method
from .settings import Settings, Step
from .theorems import theorem
from .traits import StepLimit, Traits


def _diminishing_step(smoothness: float, convexity: float) -> Step:
    """Start at 1/L, and diminish as Theorem 1b, or failing that 1a, asks."""
    if convexity > 0:
        return Step(1 / convexity, 1.0, smoothness / convexity - 1)
    return Step(1 / smoothness, 0.6)


def _fixed_step(smoothness: float, convexity: float) -> Step:
    return Step(1 / smoothness)


def _traits(step: Callable[[float, float], Step], *, accelerated: bool, central: bool) -> Traits:
    return Traits(
        partial(theorem, automatic_step=step, accelerated=accelerated, centralized=central),
        cliques="whole" if central else "chosen",
        sends="nothing" if central else "components",
        calls=(1, 0),
        inner_rounds=not central,
        diminishing_step=True,
        step_limit=StepLimit(1, inclusive=True),
        nonsmooth_terms=False,
        distorted_messages=True,
        distortion_risk="momentum can make it diverge, where cpgd does not" * accelerated,
    )


class Cpgd(Method):
    """x ← T^p(x − λ_k·∇f(x))."""

    automatic_step = staticmethod(_diminishing_step)
    traits = _traits(automatic_step, accelerated=False, central=False)

    def __init__(self, context: Context, settings: Settings) -> None:
        super().__init__(context, settings)
        self.exchange = context.connect()
        self.inner_rounds = settings.inner_rounds
        self.every = min(max(200 // self.inner_rounds, 1), 20)
        if settings.step is None:
            most, least = context.total.constants
            _, (smoothness, flattest) = context.reduce((), [most.max(), -least.min()])
            self.step_rule = self.automatic_step(smoothness or 1.0, -flattest)
        else:
            self.step_rule = settings.step
        self.may_stall = self.step_rule.power == 0
        self._iteration = 1
        self._work, self._factor = np.empty(context.size), np.empty(1)
        self._costs = context.seen_costs() if context.shard.coupled_costs else None
        self._sleepy = bool(context.faults and context.faults.sleepy)

        self.ahead, self.sigma = self.x, 0.0  # without momentum

    @cached_property
    def project(self) -> Update:
        return self.context.seen_projection().fused()

    def rounds_ahead(self) -> tuple[int, int]:
        return 0, self.inner_rounds + self.context.shard.coupled_costs

    def prepare(self) -> None:
        if not hasattr(self, "_loops"):
            self._loops = self._compiled()

    def _compiled(self) -> Any:
        context, loops = self.context, compiled.loops()
        if loops is None or self._costs or context.seen_places is not None:
            return None
        projection, objective = context.projection, context.objective
        layout, pairs = (
            projection.layout,
            zip(projection.cliques, projection.projectors, strict=True),
        )
        v, p = np.zeros((2, len(layout.index)))
        made = loops.Descent(layout.index.astype(np.intc), context.size, v, p, self.exchange)
        made.arrange(layout.shapes, [c.closed_form(projection.weights) or f for c, f in pairs])
        gradient = objective.gradient if objective.others else None
        made.hold(
            self.x, self.ahead, objective.curvature, objective.linear, layout.copies, gradient
        )
        return made

    def advance(self, first: int, last: int, checked: bool) -> None:
        if self._loops is None:
            super().advance(first, last, checked)
        else:
            self.sigma = self._loops.advance(
                first, last, self.step_rule, self.inner_rounds, self.sigma
            )
        self._iteration = last

    def step(self, iteration: int, checked: bool) -> None:
        self.x.data[:] = self._descend(self.x, iteration).data

    def _descend(self, point: Floats, iteration: int) -> Floats:
        """Return T^p(point − λ·∇f(point)), in the exchange's buffer."""
        exchange, work, own = self.exchange, self._work, self.exchange.own
        self.context.objective.gradient(point, work)
        if self._costs:  # one more round, in which the neighbors' points arrive
            work += self._costs.pull(exchange.share(point))
            work[exchange.asleep] = 0
        # A number in an array skips numpy's promotion, which costs more than the product.
        self._factor.data[0] = self.step_rule.at(iteration)  # type: ignore[call-overload]
        np.subtract(point, np.multiply(work, self._factor, work), own)
        if not self._sleepy:
            exchange.repeat(self.inner_rounds, self.project, work)
            return own
        # A sleeper keeps its value. In the first round, it misses the gradient step too.
        kept = self.x
        for _ in range(self.inner_rounds):
            exchange.swap()
            self.project(exchange.view, work)
            own[:] = kept = np.where(exchange.asleep, kept, work)
        return own

    def largest(self) -> float:
        return super().largest() if self._loops is None else float(self._loops.largest())

    def extent(self) -> float:
        moved = self.step_rule.at(self._iteration) * self.context.total.gradient(self.x)
        return self.largest() + float(np.abs(moved).max())

    def residuals(self, scale: float) -> Residuals:
        """Try one iteration from x on the true values: its projections yield the normals."""
        context, x, length = self.context, self.x, self.step_rule.at(self._iteration)
        projection, layout = context.projection, context.projection.layout
        at_x = context.observer.share(x)[layout.index]
        miss = projection.misses(context.observer.view)

        weights = projection.weights[layout.index] * layout.mine / length
        balance = context.total.gradient(x)
        point, normals, slack = x - length * balance, np.zeros(len(at_x)), 0.0
        for _ in range(self.inner_rounds):
            view = context.observer.share(point)
            nearest = projection.projections(view)
            normal = weights * (view[layout.index] - nearest)
            normals += normal
            slack += float(normal @ (nearest - at_x))
            point = layout.total(nearest) / layout.copies
        balance += layout.total(normals)
        force = layout.total(np.abs(normals))
        evidence = Evidence(
            miss, np.abs(balance), force, slack, float(balance @ x), np.ones(len(x))
        )
        return residuals(context, x, evidence, scale)


class Acpgd(Cpgd):
    """x⁺ = T^p(x̂ − λ·∇f(x̂)); σ⁺ = (1 + √(1 + 4σ²))/2; x̂ ← x⁺ + (σ − 1)/σ⁺·(x⁺ − x)."""

    automatic_step = staticmethod(_fixed_step)
    traits = _traits(automatic_step, accelerated=True, central=False)
    stored: ClassVar = {"sigma": "sigma"}

    def __init__(self, context: Context, settings: Settings) -> None:
        super().__init__(context, settings)
        self.ahead = self.x.copy()
        self.sigma = 1.0

    def step(self, iteration: int, checked: bool) -> None:
        new = self._descend(self.ahead, iteration)
        sigma = self.sigma
        self.sigma = following = (1 + math.sqrt(1 + 4 * sigma**2)) / 2
        np.subtract(new, self.x, out=self.ahead)
        self.ahead *= (sigma - 1) / following
        self.ahead += new
        self.x[:] = new

    def set_back(self, iteration: int) -> None:
        self.sigma = min(self.sigma, 1 + iteration / 2)  # σ grows by about ½ in an iteration
        if iteration == 0:
            self.ahead[:] = self.x

    def shift(self, source: Ints) -> None:
        super().shift(source)
        self.ahead[:] = self.ahead[source]

    def fields(self) -> dict[str, Field]:
        return {**super().fields(), "ahead": Field(self.ahead, self.context.components)}


class Pgd(Cpgd):
    """With one clique that holds everything, T is the Euclidean projection onto D."""

    automatic_step = staticmethod(_fixed_step)
    traits = _traits(automatic_step, accelerated=False, central=True)


class Apgd(Acpgd):
    traits = _traits(_fixed_step, accelerated=True, central=True)
