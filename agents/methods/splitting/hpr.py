"""Peaceman–Rachford splitting with Halpern's anchor, restarts, and an adaptive step and norm."""

import math
from typing import Self

import numpy as np

from cpgd.agents import compiled
from cpgd.agents.methods.settings import Settings, Step
from cpgd.agents.methods.traits import Guarantee, Traits
from cpgd.agents.shard.context import Context
from cpgd.agents.shard.warm import Warm
from cpgd.comm.arrays import Floats
from cpgd.comm.state import Field, Scalars

from .adaptation import (
    ASTRAY,
    FADING,
    ORDINARY,
    Progress,
    Recovery,
    Restarts,
    Reweighing,
    balancing_change,
    step_change,
)
from .base import Splitting
from .compiled_round import CompiledRound
from .round import Round
from .scale_search import ScaleSearch, balanced


class Hpr(Splitting):
    """x = prox(avg(z)); v_l = 2x_C − z_l; z_l ← (anchor_l + t·(2·P_l(v_l) − v_l))/(t + 1)."""

    traits = Traits(
        Guarantee(
            "converges to an optimum for any fixed step (Halpern's iteration), and the adapted "
            "step is checked by the residuals; the paper's theorems do not apply"
        ),
        changes_variables=True,
        keeps_multipliers=True,
    )
    entries: Round

    def __init__(self, context: Context, settings: Settings) -> None:
        super().__init__(context, settings, gradient_steps=False)
        self.step_rule = Step(self.alpha)
        self.exchange.own[:] = self.x
        self.x = self.exchange.own  # what is sent is x itself, so it needs no copy
        own_weights = self.first_weights[: context.size]
        self.restarts, self.recovery = Restarts(), Recovery()
        self.search = ScaleSearch() if context.shard.unknown_scales else None
        self.reweighing = Reweighing(own_weights.copy(), own_weights.copy())
        curvature = self.context.objective.constants[1]
        lifted = self.reweighing.lift(self.alpha * curvature / self.layout.copies)
        self._counts = [float(self.layout.copies.sum()), lifted]

    def start_warm(self, warm: Warm) -> None:
        first, split, entries = self.reweighing.first, self.split, self.entries
        weights = np.where(np.isnan(warm.weights), first, warm.weights)
        ratio = self.limits.weight_ratio if warm.settled else ORDINARY.weight_ratio
        self.reweighing.following[:] = np.clip(weights, first / ratio, first * ratio)
        weights = self.context.share_uncounted(self.reweighing.following)
        if (weights != split.weights).any():
            split.weights[:] = weights
            self.weigh()
        self.alpha = self.warm_step(warm)
        x = self.context.observer.share(self.warm_x(warm))
        index, pulls = self.layout.index, warm.pulls_at(split.keys)
        entries.anchor_point[:], self.earlier[:] = x[index], x[: len(self.x)]
        entries.z[:] = entries.anchor[:] = x[index] - self.alpha * pulls / weights[index]
        entries.sum_z()
        self.restarts.age = self._counts[1] = 0

    def pulls(self, converged: bool) -> Floats:
        """A start from a converged run has the z that led to its last iterate, and so repeats it.

        Any other start is one Douglas–Rachford step further, so that short runs add up.
        """
        if converged:
            return self.entries.v - self.exchange.view[self.layout.index]
        return super().pulls(converged)

    def take_over(self, earlier: Self) -> None:
        super().take_over(earlier)
        self.reweighing.first[:] = earlier.reweighing.first

    def rounds_ahead(self) -> tuple[int, int]:
        return self.reweighing.pending, 1

    def metric(self) -> Floats:
        return self.equilibrated(self.exchange)

    def make_entries(self) -> Round:
        given = self.split, self.exchange, self.context.observer.share(self.x)
        return CompiledRound(*given, loops) if (loops := compiled.loops()) else Round(*given)

    def weigh(self) -> None:
        super().weigh()
        self.entries.weigh(self.proxes)

    def advance(self, first: int, last: int, checked: bool) -> None:
        self.entries.advance(self.restarts.age, last + 1 - first, checked)
        self.restarts.age += last + 1 - first

    def largest(self) -> float:
        return self.entries.largest()

    def partial_sums(self) -> list[float]:
        return self.entries.sums(self.x) + self._counts

    def steer(self, iteration: int, totals: list[float]) -> None:
        if iteration > 1 and self.restarts.age <= self.lag:
            return  # these are from before the last restart
        residual, size, _, moved, turned, force, entries, lifted = totals
        progress = Progress(*map(math.sqrt, (residual, size, moved, turned, force)))
        due = self.restarts.due(iteration, progress.residual)
        if iteration == 1:
            self.restarts.at_restart = self.reweighing.best = progress.residual
            if lifted:
                self.reweighing.pending = True
                self._restart(progress.residual, 1.0)
        elif change := self.outgrown_step_change(progress.size):
            self._restart(progress.residual, change)
        elif self.search:
            if due or self.search.restart_due(iteration, self.restarts.age):
                self._search_scales(self.search, iteration, progress, totals)
        elif self.recovery.started:
            shrinks = self.alpha > self.step_rule.scale / self.limits.step_ratio
            self._restart(progress.residual, FADING if shrinks else 1.0)
        elif due:
            if self.reweighing.due(iteration, progress, self.limits) and not self.nearly_done:
                self._choose_weights(moved / entries, turned / entries)
            change = step_change(progress, drift := self.alpha / self.step_rule.scale, self.limits)
            astray = self.reweighing.idle > 2 * self.limits.patience and drift > ASTRAY
            self._restart(progress.residual, 0.1 if astray else change)

    def _search_scales(
        self, search: ScaleSearch, iteration: int, progress: Progress, totals: list[float]
    ) -> None:
        """Restart a problem with cones."""
        _, _, _, moved, turned, _, entries, _ = totals
        search.note(balancing_change(progress))
        change = step_change(progress, self.alpha / self.step_rule.scale, self.limits)
        if search.resting:
            change = min(change, 1.0)
        elif self.reweighing.due(iteration, progress, self.limits) and not self.nearly_done:
            self._choose_weights(moved / entries, turned / entries)
            typical = progress.size / math.sqrt(entries), progress.force / math.sqrt(entries)
            self._balance_weights(typical if search.streak == 0 else None)
        self._restart(progress.residual, 1.0 if self.recovery.started else change)

    def _balance_weights(self, typical: tuple[float, float] | None) -> None:
        entries, layout, state = self.entries, self.layout, self.reweighing
        points = layout.total(np.abs(entries.p)) / layout.copies
        forces = layout.total(np.abs(entries.v - entries.p)) / layout.copies
        weights = self.split.weights[: self.context.size]
        chosen = balanced(state.following, weights, points, forces, typical)
        ratio = self.limits.weight_ratio
        np.clip(chosen, state.first / ratio, state.first * ratio, out=state.following)

    def prepare(self) -> None:
        entries = self.entries
        if self.recovery.due(self.descending):
            self.alpha, self.restarts.age = self.step_rule.scale, 0
            entries.z[:] = entries.anchor[:] = entries.anchor_point[:] = entries.totals[:] = 0
            if self.search:  # look for any feasible point, with a step at which no cost counts
                self.alpha /= self.limits.step_ratio
                self.search = ScaleSearch()
                self.reweighing.following[:] = self.reweighing.first
                self.reweighing.pending, self.reweighing.idle = True, 0
        if self.reweighing.pending:
            self._change_norm()
        if self.tuned_alpha != self.alpha:
            self.tuned_alpha = self.alpha
            entries.tune(self.alpha)

    def restored(self) -> None:
        super().restored()
        self.weigh()
        self.entries.sum_z()

    def _restart(self, residual: float, change: float) -> None:
        self.alpha *= change
        self.restarts.restart(residual)
        self.entries.restart(change)

    def _choose_weights(self, mean_move: float, mean_turn: float) -> None:
        """Take the mean squared travel of an entry."""
        state, now = self.reweighing, (self.split.weights, self.layout.copies)
        travel = self.entries.travel(), mean_move, mean_turn
        limits = self.limits.quiet, self.limits.weight_ratio, self.limits.weight_change
        self.context.pointwise.reweigh(*travel, *now, state.first, *limits, state.following)
        state.pending = True

    def _change_norm(self) -> None:
        """Spend a round on telling the neighbors the new weights. The multipliers stay the same.

        The weights travel in x's place, which the next iteration fills from z.
        """
        weights, ratio = self.exchange.share(self.reweighing.following), self.split.weights
        ratio /= weights
        self.entries.rescale(ratio)
        self.split.weights[:] = weights
        self.reweighing.pending = False
        self.weigh()

    def scalars(self) -> list[Scalars]:
        scalars = [self, self.restarts, self.reweighing, self.recovery]
        return [*scalars, self.search] if self.search else scalars

    def fields(self) -> dict[str, Field]:
        entries, item = self.entries, self.context.shard.neighborhood.item
        z = self.split.entry_field(entries.z)
        return super().fields() | {
            "z": z,
            "anchor": z._replace(values=entries.anchor),
            "anchor_point": z._replace(values=entries.anchor_point),
            "weights": Field(
                self.split.weights[:-1], item, np.arange(len(item)) < self.context.size
            ),
            "next_weights": Field(self.reweighing.following, self.context.components),
        }
