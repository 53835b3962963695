"""Measure the cost, the penalty V and the violation, of several iterates in one pass."""

from collections.abc import Sequence

import numpy as np

from cpgd.agents import compiled
from cpgd.agents.batch import Batch
from cpgd.agents.kinds import kind_of, set_kind
from cpgd.agents.objectives import Term, build_term
from cpgd.agents.sets.base import ClosedForm
from cpgd.comm.arrays import Floats, Ints
from cpgd.comm.transport.exchange import Exchange

from .blocks import Clique
from .objective import Objective
from .projection import CliqueProjection
from .shard import Relayed

MOST_AT_ONCE = 64
NUMBERS_AT_ONCE = 2**17


def iterates_at_once(batches: list[Batch], components: int) -> int:
    """Choose how many iterates to measure together, given all the terms and sets."""
    if any(kind_of(batch).user_code or batch.parts or batch.sparse for batch in batches):
        return 1  # these are evaluated row by row, so nothing is saved
    size = sum(a.size for batch in batches for a in (batch.index, *batch.params.values()))
    return min(max(NUMBERS_AT_ONCE // (size + components), 1), MOST_AT_ONCE)


class _MeasuredSets:
    """A batch of sets, with a row for each set and iterate."""

    def __init__(self, clique: Clique, weights: Floats, own: int, iterates: int) -> None:
        self.batch, self._sets = clique
        self._project = clique.projector(weights)
        self._weights = weights[self.batch.index]
        self._counted = self.batch.index[:, 0] < own
        self._shape = (-1, iterates)
        self._heaviest = self._weights.max(initial=0)

    def violation_and_penalty(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the largest violation and the sum of the penalties, for each iterate."""
        if self._sets.measured_by_distance:
            return self._by_distance(x)
        worst = self._sets.violation(x).reshape(self._shape).max(axis=0)
        if not worst.any():
            return worst, np.zeros(len(worst))
        move = self._project(x) - x
        return worst, self._penalty(np.einsum("mk,mk,mk->m", move, move, self._weights))

    def _by_distance(self, x: Floats) -> tuple[Floats, Floats]:
        """The violation costs a second projection, so find it only where it may be the largest.

        The weighted projection's move bounds the violation's square: it is at most Σ move²,
        and at least Σ weights·move² / (components·heaviest weight).
        """
        move = self._project(x) - x
        weighted = np.einsum("mk,mk,mk->m", move, move, self._weights)
        at_most = np.einsum("mk,mk->m", move, move).reshape(self._shape)
        at_least = weighted.reshape(self._shape).max(axis=0) / (x.shape[1] * self._heaviest)
        ruled_out = (at_most < at_least) & np.isfinite(at_least)
        candidates = np.where(ruled_out.reshape(-1, 1), 0.0, x)
        worst = self._sets.violation(candidates).reshape(self._shape).max(axis=0)
        return worst, self._penalty(weighted)

    def _penalty(self, squared_distances: Floats) -> Floats:
        counted = squared_distances * self._counted
        return np.asarray(counted.reshape(self._shape).sum(axis=0) / 2)


class Meter:
    """The iterates are the columns of a buffer. Each term and set gets a row for each column."""

    def __init__(
        self,
        objective: Objective,
        projection: CliqueProjection,
        exchange: Exchange,
        costs: Sequence[tuple[Batch, Term]] = (),
    ) -> None:
        self._buffer, columns = exchange.view, exchange.view.shape[1]
        self._columns, self._own = columns, projection.own * columns
        self._weights = np.repeat(projection.weights, columns)
        self._terms, cliques = [*objective.terms, *costs], projection.cliques
        self._compiled: list[
            compiled.loops.Metrics
        ] = []  # of the sets' rows as written, and of their projections
        if columns > 1:
            self._terms = [(b, build_term(b)) for b in (self._spread(b) for b, _ in self._terms)]
            cliques = [Clique.of(self._spread(clique.batch)) for clique in cliques]
        elif compiled.in_use():
            cliques = self._compile(cliques)
        self._sets = [
            _MeasuredSets(clique, self._weights, self._own, columns) for clique in cliques
        ]

    def _compile(self, cliques: list[Clique]) -> list[Clique]:
        """Leave the sets that they can measure to the compiled loops, and return the others."""
        known: list[tuple[Ints, ClosedForm, ClosedForm]] = []
        others = []
        for clique in cliques:
            rows = clique.sets.bounded_rows()
            if rows and (form := clique.closed_form(self._weights)):
                known.append((clique.batch.index, rows, form))
            else:
                others.append(clique)
        if known:
            indexes, *forms = zip(*known, strict=True)
            index = np.concatenate([each.ravel() for each in indexes], dtype=np.intc)
            self._compiled = [
                compiled.loops.Metrics(index, self._own, self._buffer.ravel()) for _ in forms
            ]
            for metrics, given in zip(self._compiled, forms, strict=True):
                metrics.arrange([each.shape for each in indexes], list(given))
        return others

    def _spread(self, batch: Batch) -> Batch:
        row, column = np.divmod(np.arange(batch.rows * self._columns), self._columns)
        return batch.take(row).at(batch.index[row] * self._columns + column[:, None])

    def __call__(self) -> Floats:
        """Return the three measures and the disagreement, with a column for each iterate.

        A clique's penalty, and a cost, count on the rank of its first member.
        """
        values, shape = self._buffer.ravel(), (-1, self._columns)
        cost, penalty, violation, disagreement = measures = np.zeros((4, self._columns))
        if self._compiled:
            rows, projections = self._compiled
            violation[0], penalty[0] = projections.measure(rows, self._weights)
        for batch, term in self._terms:
            x = values[batch.index]
            cost += np.where(batch.index[:, 0] < self._own, term.value(x), 0).reshape(shape).sum(0)
            if (below := term.below_domain(x)) is not None:
                np.maximum(violation, below.max(axis=1).reshape(shape).max(axis=0), out=violation)
        for sets in self._sets:
            batch = sets.batch
            x = values[batch.index]
            worst, share = sets.violation_and_penalty(x)
            penalty += share
            np.maximum(violation, worst, out=violation)
            for part, columns in batch.parts or [(batch, slice(None))]:
                if set_kind(part).is_consensus and part.members > 1:
                    spread = np.ptp(x[:, columns].reshape(len(x), part.members, -1), axis=1)
                    spread = spread.max(axis=1).reshape(shape).max(axis=0)
                    np.maximum(disagreement, spread, out=disagreement)
        return measures


def relayed_parts(relayed: Relayed, x: Floats) -> Floats:
    """Return this rank's sum, largest entry and largest negated one, by row and column of x."""
    parts = np.zeros((3, len(relayed.lower), x.shape[1]))
    parts[1:] = -np.inf
    entries = relayed.value[:, None] * x[relayed.position]
    np.add.at(parts[0], relayed.row, entries)
    np.maximum.at(parts[1], relayed.row, entries)
    np.maximum.at(parts[2], relayed.row, -entries)
    return parts


def relayed_violation(relayed: Relayed, parts: Floats) -> Floats:
    """Take those parts over all ranks. Return the violation and the disagreement."""
    total, spread = parts[0], parts[1] + parts[2]
    beyond = np.maximum(relayed.lower[:, None] - total, total - relayed.upper[:, None])
    agree = relayed.agree[:, None]
    return np.stack([np.where(agree, spread, other).max(axis=0) for other in (beyond, 0)], axis=1)
