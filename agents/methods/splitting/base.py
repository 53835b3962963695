"""What the exact methods share: their first step, and how an iterate is judged."""

import math
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from cpgd.agents.batch import Batch
from cpgd.agents.methods.base import Method, Verdict
from cpgd.agents.methods.settings import Settings, Step
from cpgd.agents.objectives import Term
from cpgd.agents.sets.base import Projector
from cpgd.agents.shard.context import Context
from cpgd.agents.shard.objective import add_at
from cpgd.agents.shard.residuals import SMALL, ConeEvidence, Evidence, Residuals, residuals
from cpgd.agents.shard.warm import Warm
from cpgd.comm.arrays import Floats, Ints
from cpgd.comm.exchange import Exchange
from cpgd.comm.state import Field

from . import certificates
from .adaptation import ORDINARY, UNSETTLED, WITH_CONES
from .row_sizes import limited_by_rows
from .scaling import equilibrate
from .split import Entries, Split

if TYPE_CHECKING:
    from cpgd.agents.shard.basis import Basis

OUT_OF_SCALE = 1e9
# A start this near to 0 and to all sets may be off only by rounding in the data, such as a
# right-hand side of 5e-17. It was, if x then grows to OUTGROWN times that length.
PERHAPS_ROUNDING, OUTGROWN = 1e-8, 30.0


class Doubt(NamedTuple):
    """A first step that rests on a length which may be nothing but rounding."""

    length: float  # in the weighted norm
    step: float  # as it would be if that length were 0


class Splitting(Method):
    stored: ClassVar = {"alpha": "alpha", "descending": "descending", "outgrown": "_outgrown"}
    _cold_extent: float | None = None
    _doubt: Doubt | None = None
    _outgrown = False  # whether the run has changed to the doubt's step

    def __init__(self, context: Context, settings: Settings, *, gradient_steps: bool) -> None:
        super().__init__(context, settings)
        self.exchange = self.connect()
        self.limits = WITH_CONES if context.shard.unknown_scales else ORDINARY
        self.basis: Basis | None = None
        if context.shard.frames:
            from cpgd.agents.shard import basis

            self.basis = basis.Basis(context.shard, context.reduce)
            self.context, self.x = context.with_terms(self.basis.terms), self.basis.u_of(self.x)
        self.split = Split(self.context, gradient_steps=gradient_steps)
        self.layout = self.split.layout
        if context.memory and context.memory.weights:
            self.first_weights, self.split.weights = context.memory.weights
        else:
            self.first_weights = self.metric()
            self.split.weights = self.first_weights.copy() if context.memory else self.first_weights
            if context.memory:
                context.memory.weights = self.first_weights, self.split.weights
        self.entries = self.make_entries()
        self.weigh()
        self.alpha = settings.step.scale if settings.step else self.first_step()
        self.descending = False  # whether the cost was seen to fall without limit
        self.earlier = self.x.copy()  # x at the last diagnosis

    def connect(self) -> Exchange:
        return self.context.connect()

    def answer(self) -> Floats:
        return self.basis.x_of(self.x) if self.basis else self.x

    def warm_x(self, warm: Warm) -> Floats:
        x = np.where(np.isnan(warm.x), self.context.shard.start, warm.x)
        return self.basis.u_of(x) if self.basis else x

    def warm_step(self, warm: Warm) -> float:
        # A run on its way to `infeasible` shrinks α until no imbalance shows beside its forces.
        room = self.limits.settled_ratio if warm.settled else UNSETTLED
        step = self.alpha if math.isnan(warm.step) else warm.step
        return min(max(step, self.alpha / room), self.alpha * room)

    def pulls(self, converged: bool) -> Floats:
        """Return α·y/w for each entry, such that a start from there takes the run up again."""
        return self.entries.v - self.entries.p

    def warm(self, converged: bool) -> Warm:
        weights, x = self.split.weights, self.answer().copy()
        pulls = self.pulls(converged) * weights[self.layout.index] / self.tuned_alpha
        own_weights = weights[: len(x)].copy()
        return Warm(x, own_weights, self.split.keys, pulls, self.tuned_alpha, converged)

    def suits(self, warm: Warm) -> bool:
        """Run an iteration from the cold start, so that the residuals' scale is the problem's own.

        Tell whether the other start is of a size that could help.
        """
        self.prepare()
        self.advance(1, 1, True)
        self._cold_extent = self.extent()
        sizes = [self._cold_extent, np.fmax.reduce(np.abs(warm.x), initial=0)]
        _, (cold, other) = self.context.reduce((), sizes)
        if self._doubt and (change := self.outgrown_step_change(other)):
            self.alpha *= change
            cold *= change
        if self.context.shard.unknown_scales and warm.settled:
            return True
        return other < OUT_OF_SCALE * cold

    def metric(self) -> Floats:
        """Return the paper's weights, 1/q."""
        return self.context.share_uncounted(1 / self.layout.copies)

    def equilibrated(self, exchange: Exchange) -> Floats:
        shares = self.layout.copies**-0.5 * (self.basis.weights if self.basis else 1)
        shares = self.context.share_uncounted(shares)
        return equilibrate(self.context, exchange, self.split.sets) ** 2 * shares

    def make_entries(self) -> Entries:
        return Entries(self.split)

    def weigh(self) -> None:
        """Recompute what derives from the weights."""
        self.split.weigh()
        self.proxes: list[Projector] = [partial(self._prox, *pair) for pair in self.split.terms]
        self.tuned_alpha = np.nan  # that of the last iterations

    def first_step(self) -> float:
        """Estimate the ratio of the size of x to the size of the multipliers."""
        context, split, weight = self.context, self.split, self.split.total_weight
        x = split.own_step.clip(self.x)
        miss = split.set_misses(context.observer.share(x))
        length = float(weight @ x**2 + split.entry_weight @ miss**2)
        most, least = context.total.constants
        curvature = np.where(np.isfinite(most), np.sqrt(most * np.maximum(least, 0.01 * most)), 0)
        curved = (curvature / weight)[curvature > 0]
        slope = context.total.slope(x, np.ones(context.size))
        sums = [length, weight.sum(), slope**2 @ (1 / weight), np.log(curved).sum(), len(curved)]
        (length, mass, steepness, logs, count, size), _ = context.reduce([*sums, context.size])
        if count == size:
            return float(np.exp(-logs / count))
        if not 0 < steepness < np.inf:
            return 1.0
        if 0 < length < PERHAPS_ROUNDING**2 * mass:
            self._doubt = Doubt(math.sqrt(length), math.sqrt(mass / steepness))
        return float(np.sqrt((length or mass) / steepness))

    def outgrown_step_change(self, length_of_x: float) -> float | None:
        """Return a factor on α, once, if x shows that the first step was set by rounding."""
        if self._outgrown or not self._doubt or length_of_x < OUTGROWN * self._doubt.length:
            return None
        self._outgrown, self.step_rule = True, Step(self._doubt.step)
        return self._doubt.step / self.alpha

    def restored(self) -> None:
        if self._outgrown and self._doubt:
            self.step_rule = Step(self._doubt.step)

    def _prox(self, batch: Batch, term: Term, v: Floats) -> Floats:
        # The guess is what was sent, since all members of a cost must make the same one.
        guess = self.exchange.view[batch.index]
        return term.prox(v, self.split.weights[batch.index] / self.alpha, guess)

    def fields(self) -> dict[str, Field]:
        return {**super().fields(), "earlier": Field(self.earlier, self.context.components)}

    def extent(self) -> float:
        if self._cold_extent is not None:
            return self._cold_extent
        return float(max(np.abs(each).max() for each in (self.x, self.entries.v, self.entries.p)))

    def partial_sums(self) -> list[float]:
        return self.entries.sums(self.x)

    def least_residual(self, totals: list[float], scale: float) -> float:
        miss, size, mass = map(math.sqrt, totals[:3])
        reach = min(size + SMALL * scale * mass, mass) + SMALL * size
        return miss and (miss / reach if reach else math.inf)

    def residuals(self, scale: float) -> Residuals:
        split, layout, entries = self.split, self.layout, self.entries
        (miss, balance, force, size_of_v), slack = entries.gathered()
        alpha, sets = self.tuned_alpha, len(split.sets)
        blocks = zip(layout.split(entries.v), layout.split(entries.p), strict=True)
        for (batch, term), (v, p) in zip(split.terms, islice(blocks, sets, None), strict=False):
            if not term.exact_prox:  # add how far p is from the true prox
                mine, give = batch.index < layout.own, alpha / split.weights[batch.index]
                add_at(balance, batch.index[mine], (v - p - give * term.gradient(p))[mine])
        layout.add_residues(split.sets, entries.p, miss)
        other_miss = 0.0
        if self.basis:
            relative = self.basis.error_of(miss) / (1 + SMALL * np.abs(self.answer()))
            other_miss = float(relative.max())
        drift = self.context.pointwise.scale_evidence(
            miss, balance, force, size_of_v, self.x, split.weights, layout.copies, alpha
        )
        evidence = Evidence(miss, balance, force, slack / alpha, drift, split.unit, other_miss)
        if self.context.shard.unknown_scales:
            evidence = evidence._replace(
                cones=ConeEvidence(alpha, partial(limited_by_rows, split, self.x))
            )
        return residuals(self.context, self.x, evidence, scale)

    def diagnose(self, iteration: int, scale: float) -> Verdict | None:
        if iteration % self.diagnose_every:
            return None
        move = self.x - self.earlier
        self.earlier[:] = self.x
        if certificates.no_point_near(self.split, self.x, scale):
            return "infeasible"
        # An endless descent makes the problem unbounded only if it is feasible too.
        if self.descending:
            return "unbounded" if certificates.nearly_feasible(self.split, self.x, scale) else None
        self.descending = certificates.descends_forever(self.split, self.x, move)
        return None

    def conflicts(self) -> list[tuple[float, int]]:
        return certificates.conflicts(self.split, self.x)

    def prices(self, forces: bool) -> list[tuple[Ints, Floats]]:
        split, layout, prices = self.split, self.layout, []
        normals = split.weights[layout.index] * (self.entries.v - self.entries.p)
        blocks = zip(split.sets, layout.split(self.entries.v), layout.split(normals), strict=False)
        for (batch, sets), v, normal in blocks:
            multipliers = sets.multipliers(v, split.weights[batch.index])
            if multipliers is None and forces and batch.kind != "intersection":
                mixed = self.basis if batch.kind == "consensus" else None
                multipliers = mixed.forces(batch, normal) if mixed else normal
            if multipliers is not None:
                here = batch.index[:, 0] < self.context.size
                prices.append((batch.label[here], multipliers[here] / self.tuned_alpha))
        if forces:
            prices += self._box_forces(-layout.total(normals) / self.tuned_alpha)
        return prices

    def _box_forces(self, force: Floats) -> list[tuple[Ints, Floats]]:
        """Where several boxes hold a component, the first that is tight takes the force."""
        split, found = self.split, []
        force = force - split.forward.gradient(self.x)
        left = split.own_step.bound_forces(force, self.x, split.total_weight / self.tuned_alpha)
        for batch, box in split.boxes:
            (bounds,), x = box.forms() or [], self.x[batch.index]
            tight = np.where(left[batch.index] > 0, x >= bounds.upper, x <= bounds.lower)
            places, first = np.unique(batch.index[tight], return_index=True)
            taken = np.zeros(x.size)
            taken[np.flatnonzero(tight)[first]], left[places] = left[places], 0
            found.append((batch.label, taken.reshape(x.shape)))
        return found
