"""Watanabe and Sakurama's CPGD and ACPGD, and their centralized counterparts."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Self

import numpy as np

from cpgd.agents import compiled
from cpgd.agents.shard.blocks import cliques_of
from cpgd.agents.shard.context import Context
from cpgd.agents.shard.costs import Costs
from cpgd.agents.shard.projection import CliqueProjection
from cpgd.agents.shard.residuals import AbsoluteResiduals, relative_residuals
from cpgd.agents.termination.statistics import Report, Residuals
from cpgd.comm.arrays import Floats
from cpgd.comm.channels.shared_values import SharedValues
from cpgd.comm.state import Field

from .base import Method, State, Update
from .settings import Settings, Step
from .theorems import theorem
from .traits import Calls, StepLimit, Traits


def _diminishing_step(smoothness: float, convexity: float) -> Step:
    """Start at 1/L, and diminish as Theorem 1b, or failing that 1a, asks."""
    if convexity > 0:
        return Step(1 / convexity, power=1.0, delay=smoothness / convexity - 1)
    return Step(1 / smoothness, power=0.6)


def _fixed_step(smoothness: float, convexity: float) -> Step:
    return Step(1 / smoothness)


def _traits(step: Callable[[float, float], Step], *, accelerated: bool, central: bool) -> Traits:
    return Traits(
        partial(theorem, automatic_step=step, accelerated=accelerated, centralized=central),
        cliques="whole" if central else "chosen",
        sends="nothing" if central else "components",
        calls=Calls(gradients=1, proxes=0),
        inner_rounds=not central,
        diminishing_step=True,
        step_limit=StepLimit(1, inclusive=True),
        nonsmooth_terms=False,
        biased_at_a_fixed_step=True,
        distorted_messages=True,
        distortion_risk="momentum can make it diverge, where cpgd does not" if accelerated else "",
    )


class Cpgd(Method):
    """x ← T^p(x − λ_k·∇f(x))."""

    automatic_step = staticmethod(_diminishing_step)
    traits = _traits(automatic_step, accelerated=False, central=False)

    def __init__(self, context: Context, settings: Settings) -> None:
        super().__init__(context, settings)
        self._channel = context.network.channel_as(SharedValues)
        self._inner_rounds = settings.inner_rounds
        self.step_rule = settings.step or self._step_for_the_problem()
        # With costs, the gradient takes one more round, in which the neighbors' points arrive.
        self.rounds_per_iteration = self._inner_rounds + int(context.shard.coupled_costs)
        self.check_every = min(max(200 // self._inner_rounds, 1), 20)

        links = context.network.links
        self._distorted = bool(links and links.faults.distorting)
        self._agents_skip_rounds = bool(links and links.faults.agents_skip_rounds)
        self._iteration = 1  # the last that was made
        self._work = np.empty(context.size)
        self._step_length = np.empty(1)
        # Without momentum, the gradient is taken at x itself, and σ is 0.
        self._ahead, self._sigma = self.x, 0.0

    def _step_for_the_problem(self) -> Step:
        """Find L and μ by one reduction."""
        most, least = self.context.total_objective.constants
        _, (smoothness, minus_convexity) = self.context.network.reduce(
            maxima=[most.max(), -least.min()]
        )
        return self.automatic_step(smoothness or 1.0, -minus_convexity)

    @cached_property
    def _project(self) -> Callable[[Floats, Floats], object]:
        """T over the channel's view, in which each agent may have its own copies of the values."""
        context, projection = self.context, self.context.projection
        if self._distorted:
            views = context.wiring.private_views
            cliques = cliques_of(views.cliques) + context.own_sets
            weights = projection.weights[views.true_places]
            projection = CliqueProjection(cliques, weights, context.size)
        return projection.fused()

    @cached_property
    def _costs(self) -> Costs:
        """The costs over the channel's view."""
        if not self._distorted:
            return self.context.costs
        views = self.context.wiring.private_views
        return Costs(views.costs, self.context.size, len(views.true_places))

    @cached_property
    def _compiled(self) -> "compiled.loops.Descent | None":
        """The compiled twin of `_iterate_once`, where it applies."""
        context = self.context
        if not compiled.in_use() or context.shard.coupled_costs or self._distorted:
            return None
        projection, objective, layout = (
            context.projection,
            context.objective,
            context.projection.layout,
        )
        v, p = np.zeros((2, len(layout.index)))
        loops = compiled.loops.Descent(
            layout.index.astype(np.intc), context.size, v, p, self._channel
        )
        forms = [
            clique.closed_form(projection.weights) or projector
            for clique, projector in zip(projection.cliques, projection.projectors, strict=True)
        ]
        loops.arrange(layout.shapes, forms)
        gradient = objective.gradient if objective.others else None
        loops.bind(
            self.x, self._ahead, objective.curvature, objective.linear, layout.copies, gradient
        )
        return loops

    def iterate(self, first: int, last: int, checked: bool) -> None:
        if loops := self._compiled:
            self._sigma = loops.advance(
                first, last, self.step_rule, self._inner_rounds, self._sigma
            )
        else:
            for iteration in range(first, last + 1):
                self._iterate_once(iteration)
        self._iteration = last

    def _iterate_once(self, iteration: int) -> None:
        # With one agent on a rank, copying through the buffers is quicker than through numpy.
        self.x.data[:] = self._descend(self.x, iteration).data

    def _descend(self, point: Floats, iteration: int) -> Floats:
        """Return T^p(point − λ·∇f(point)), in the channel's own array."""
        channel, work = self._channel, self._work
        self.context.objective.gradient(point, work)
        if self.context.shard.coupled_costs:
            work += self._costs.own_gradient(channel.share(point))
            work[channel.asleep] = 0
        # A number in an array skips numpy's promotion, which costs more than the product.
        self._step_length.data[0] = self.step_rule.at(iteration)  # type: ignore[call-overload]
        np.multiply(work, self._step_length, work)
        np.subtract(point, work, channel.own)
        if not self._agents_skip_rounds:
            channel.repeat(self._inner_rounds, self._project, work)
            return channel.own

        # A sleeper keeps its value. In the first round, it misses the gradient step too.
        kept = self.x
        for _ in range(self._inner_rounds):
            channel.swap()
            self._project(channel.view, work)
            kept = np.where(channel.asleep, kept, work)
            channel.own[:] = kept
        return channel.own

    def report(self, opening: bool) -> Report:
        """The opening size includes a gradient step, since the projection may have undone that."""
        size = self._compiled.largest() if self._compiled else float(np.abs(self.x).max())
        if opening:
            gradient = self.context.total_objective.gradient(self.x)
            size += float(np.abs(self.step_rule.at(self._iteration) * gradient).max())
        return Report(size)

    def residuals(self, first_size: float) -> Residuals:
        """Try one iteration from x on the true values. Its projections give the normals y_l."""
        context, x = self.context, self.x
        projection, layout = context.projection, context.projection.layout
        observer, step = context.network.observer, self.step_rule.at(self._iteration)
        view = observer.share(x)
        x_by_entry, primal = view[layout.index], projection.distances(view)
        gradient = context.total_objective.gradient(x)

        stiffness = projection.weights[layout.index] * layout.mine / step
        point = x - step * gradient
        normals, complementarity = np.zeros(len(x_by_entry)), 0.0
        for _ in range(self._inner_rounds):
            view = observer.share(point)
            nearest = projection.projections(view)
            normal = stiffness * (view[layout.index] - nearest)
            normals += normal
            complementarity += float(normal @ (nearest - x_by_entry))
            point = layout.total(nearest) / layout.copies

        dual = gradient + layout.total(normals)
        errors = AbsoluteResiduals(
            primal=primal,
            dual=np.abs(dual),
            dual_size=layout.total(np.abs(normals)),
            complementarity=complementarity,
            gap_term=float(dual @ x),
            unit=np.ones(len(x)),
        )
        return relative_residuals(context, x, errors, first_size)

    def state(self) -> State:
        return State({**super().state().arrays, **self._channel.fields()})


class Acpgd(Cpgd):
    """x⁺ = T^p(x̂ − λ·∇f(x̂)); σ⁺ = (1 + √(1 + 4σ²))/2; x̂ ← x⁺ + (σ − 1)/σ⁺·(x⁺ − x)."""

    automatic_step = staticmethod(_fixed_step)
    traits = _traits(automatic_step, accelerated=True, central=False)

    def __init__(self, context: Context, settings: Settings) -> None:
        super().__init__(context, settings)
        self._ahead, self._sigma = self.x.copy(), 1.0

    def _iterate_once(self, iteration: int) -> None:
        x_next = self._descend(self._ahead, iteration)
        sigma_next = (1 + math.sqrt(1 + 4 * self._sigma**2)) / 2
        np.subtract(x_next, self.x, out=self._ahead)
        self._ahead *= (self._sigma - 1) / sigma_next
        self._ahead += x_next
        self.x[:] = x_next
        self._sigma = sigma_next

    def state(self) -> State:
        ahead = Field(self._ahead, self.context.components)
        return State({**super().state().arrays, "ahead": ahead}, {"sigma": self._sigma})

    def restore(self, state: State) -> None:
        self._sigma = state.scalars["sigma"]

    def take_over(self, earlier: Self, update: Update | None) -> None:
        super().take_over(earlier, update)
        if update is None:
            return
        if update.shift is not None:
            self._ahead[:] = self._ahead[update.shift]
        self._sigma = min(self._sigma, 1 + update.iteration / 2)  # σ grows by about ½ in each
        if update.iteration == 0:
            self._ahead[:] = self.x


class Pgd(Cpgd):
    """With one clique that holds everything, T is the Euclidean projection onto D."""

    automatic_step = staticmethod(_fixed_step)
    traits = _traits(automatic_step, accelerated=False, central=True)


class Apgd(Acpgd):
    traits = _traits(_fixed_step, accelerated=True, central=True)
