"""Relaxed ADMM between agents and cliques, after Bastianello, Carli, Schenato and Todescato."""

import math
from typing import ClassVar, Self

import numpy as np

from cpgd.agents.batch import Batch
from cpgd.agents.methods.settings import Settings, Step
from cpgd.agents.methods.traits import Guarantee, Traits
from cpgd.agents.objectives import Term, build_term
from cpgd.agents.sets.base import ConvexSet, Projector
from cpgd.agents.shard.blocks import Clique
from cpgd.agents.shard.context import Context
from cpgd.agents.shard.residuals import Residuals
from cpgd.agents.shard.warm import Warm
from cpgd.comm.arrays import Floats, distinct, ranges
from cpgd.comm.duplex import Duplex, Ends, route
from cpgd.comm.state import Field, Scalars

from .adaptation import UNSETTLED, Progress, Recovery, step_change
from .base import Splitting

GROWTH = 0.2  # α is balanced again when the run has grown by this share
Blocks = list[tuple[slice, Batch, Projector | Term]]


class AsyncAdmm(Splitting):
    """A clique's first member is its host. Each side holds a (point, multiplier) of the other's.

    agent:  z_l = p_l − α·y_l/w;  x = prox(avg(z));  send (x, w·(x − z_l)/α)
    host:   v = x_C + α·y_C/w;    p = P_l(v);        send (p, w·(v − p)/α)
    """

    traits = Traits(
        Guarantee(
            "converges to an optimum for any fixed step, almost surely under independent losses "
            "and sleep (relaxed ADMM); the rest is checked by the residuals"
        ),
        changes_variables=True,
        keeps_multipliers=True,
        hosts=True,
        distorted_messages=True,
    )
    stored: ClassVar = {**Splitting.stored, "balanced": "balanced"}
    exchange: Duplex

    def __init__(self, context: Context, settings: Settings) -> None:
        super().__init__(context, settings, gradient_steps=False)
        self.step_rule, self.recovery, self.balanced = Step(self.alpha), Recovery(), 0
        split, index, near = self.split, self.layout.index, context.shard.neighborhood
        lengths = np.concatenate([np.full(rows, length) for rows, length in self.layout.shapes])
        block = np.repeat(np.arange(len(lengths)), lengths)
        starts, ranks = np.cumsum(lengths) - lengths, context.wiring.ranks()
        member = Ends(near.agent[index], ranks[index])
        self.exchange.lay(split.keys, member, Ends(*(each[starts[block]] for each in member)))
        self._own = self.exchange.down.entries
        self._place, self._weight = index[self._own], split.weights[index[self._own]]
        self._hosted = self._blocks(hosted=True)
        self._host_weight = split.weights[index[self.exchange.up.entries]]

        # To judge an iterate, every member of a clique needs all the others' true values.
        row, rank = np.divmod(distinct(block << 32 | member.rank), 2**32)
        entry, rank = ranges(starts[row], lengths[row]), np.repeat(rank, lengths[row])
        offers = entry[self.layout.mine[entry]], rank[self.layout.mine[entry]]
        truth, self._true_place = route(
            self.exchange.world, split.keys, member.rank, offers, np.arange(len(index)), False
        )
        self._truth, self._every = context.charged(truth, per_entry=2), self._blocks(hosted=False)
        self._anchor = np.zeros((len(self._own), 2))
        self._start_at(self.x, np.zeros(len(index)))

    def connect(self) -> Duplex:
        return self.context.open_duplex()

    def metric(self) -> Floats:
        return self.equilibrated(self.context.observer)

    def _blocks(self, *, hosted: bool) -> Blocks:
        split, blocks, at = self.split, Blocks(), 0
        every: list[tuple[Batch, ConvexSet | Term]] = [*split.sets, *split.terms]
        for whole, made in every:
            rows = np.flatnonzero(whole.index[:, 0] < self.context.size)
            batch = whole.take(rows) if hosted and len(rows) < whole.rows else whole
            if batch.rows == 0:
                continue
            if isinstance(made, Term):
                how: Projector | Term = made if batch is whole else build_term(batch)
            else:
                clique = Clique(whole, made) if batch is whole else Clique.of(batch)
                how = clique.projector(split.weights)
            blocks.append((slice(at, at := at + batch.index.size), batch, how))
        return blocks

    def _through(self, blocks: Blocks, x: Floats, v: Floats) -> Floats:
        p = np.empty(len(v))
        for span, batch, how in blocks:
            near, at = x[span].reshape(batch.index.shape), v[span].reshape(batch.index.shape)
            if isinstance(how, Term):
                p[span] = how.prox(at, self.split.weights[batch.index] / self.alpha, near).ravel()
            else:
                p[span] = how(at).ravel()
        return p

    def _start_at(self, x: Floats, pulls: Floats) -> None:
        pairs = np.column_stack([self.context.observer.share(x)[self.layout.index], pulls])
        self.exchange.up.reset(pairs)
        self.exchange.down.reset(pairs)
        self._anchor[:], self.tuned_alpha = pairs[self._own], np.nan

    def start_warm(self, warm: Warm) -> None:
        self.alpha, self.earlier[:] = self.warm_step(warm), self.warm_x(warm)
        self._start_at(self.earlier, warm.pulls_at(self.split.keys))

    def can_take_over(self, earlier: Self) -> bool:
        """A `Warm` lacks the pairs that were lost or are under way, so it is the second choice."""
        same_norm = self.first_weights is earlier.first_weights
        same_blocks = np.array_equal(self.split.keys, earlier.split.keys)
        step_in_range = 1 / UNSETTLED <= earlier.alpha / self.alpha <= UNSETTLED
        fits = same_norm and same_blocks and step_in_range and not earlier.descending
        _, (misfit,) = self.context.reduce((), [not fits])
        return not misfit

    def set_back(self, iteration: int) -> None:
        self.balanced = 0

    def rounds_ahead(self) -> tuple[int, int]:
        return 0, 2

    def prepare(self) -> None:
        if self.recovery.due(self.descending):
            self.alpha = self.step_rule.scale
            self._start_at(0 * self.x, np.zeros(len(self.layout.index)))
        if self.tuned_alpha != self.alpha:
            self.tuned_alpha = self.alpha
            self.split.own_step.tune(self.split.total_weight / self.alpha, self.layout.copies)
            self._step_alone()

    def _step_alone(self) -> None:
        point, pull = self.exchange.down.held.T
        self._z = point - self.alpha * pull / self._weight
        self.split.own_step(np.bincount(self._place, self._z).astype(float), out=self.x)

    def step(self, iteration: int, checked: bool) -> None:
        exchange, x = self.exchange, self.x[self._place]
        exchange.send(exchange.up, np.column_stack([x, self._weight * (x - self._z) / self.alpha]))
        x, pull = exchange.up.held.T
        v = x + self.alpha * pull / self._host_weight
        p = self._through(self._hosted, x, v)
        exchange.send(exchange.down, np.column_stack([p, self._host_weight * (v - p) / self.alpha]))
        self._step_alone()

    def _witness(self) -> None:
        """Project the true values, whatever has been lost, for the evidence that `hpr` has."""
        x, entries = self.x[self._place], self.entries
        x, entries.v[:] = self._truth.share(np.column_stack([x, 2 * x - self._z]))[
            self._true_place
        ].T
        entries.p[:] = self._through(self._every, x, entries.v)
        entries.d[:] = entries.p - x

    def extent(self) -> float:
        self._witness()
        return super().extent()

    def residuals(self, scale: float) -> Residuals:
        self._witness()
        return super().residuals(scale)

    def partial_sums(self) -> list[float]:
        """Each agent judges by the pairs that it holds."""
        held, weight, x = self.exchange.down.held, self._weight, self.x[self._place]
        moved, turned = (held - self._anchor).T
        lengths = held[:, 0] - x, x, 1 + 0 * x, moved
        forces = (self.alpha * each / weight for each in (turned, held[:, 1]))
        return [float(weight @ each**2) for each in (*lengths, *forces)]

    def steer(self, iteration: int, totals: list[float]) -> None:
        if change := self.outgrown_step_change(math.sqrt(totals[1])):
            self.alpha *= change
        elif iteration > max(self.balanced * (1 + GROWTH), 1) and not self.recovery.started:
            residual, size, _, moved, turned, force = map(math.sqrt, totals)
            progress = Progress(residual, size, moved, turned, force)
            self.alpha *= step_change(progress, self.alpha / self.step_rule.scale, self.limits)
            self.balanced, self._anchor[:] = iteration, self.exchange.down.held

    def scalars(self) -> list[Scalars]:
        return [self, self.recovery]

    def fields(self) -> dict[str, Field]:
        return super().fields() | {"anchor": Field(self._anchor, self.split.keys[self._own])}
