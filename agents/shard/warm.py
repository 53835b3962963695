"""What one solve leaves to the next: where it ended, and on a rank that stays, what it built."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from cpgd.agents.batch import Batch
from cpgd.agents.objectives import Term
from cpgd.comm.arrays import Floats, Ints

from .blocks import Clique, cliques_of
from .objective import built


class Warm(NamedTuple):
    """A start for a whole problem, or for one rank's part of it. NaN marks what is not known."""

    x: Floats
    weights: Floats  # of the components, in the norm
    keys: Ints  # of the blocks' entries: (label + 1) << 32 | component
    pulls: Floats  # their multipliers
    step: float
    settled: bool  # whether it comes from a run that converged

    @staticmethod
    def at(x: Floats) -> "Warm":
        return Warm(x, np.full(len(x), np.nan), np.empty(0, np.intp), np.empty(0), np.nan, False)

    def part(self, items: Ints, own: int) -> "Warm":
        """Select what belongs to a buffer, whose first `own` items are a rank's own."""
        near = np.zeros(len(self.x), bool)
        near[items] = True
        kept, mine = near[self.keys & 0xFFFFFFFF], items[:own]
        return Warm(self.x[mine], self.weights[mine], self.keys[kept], self.pulls[kept], *self[4:])

    def pulls_at(self, keys: Ints) -> Floats:
        if np.array_equal(keys, self.keys):
            return self.pulls
        return np.append(self.pulls, 0)[positions_of(keys, self.keys)]


def positions_of(wanted: Ints, keys: Ints) -> Ints:
    """Return where each of the wanted keys is among the others, or −1."""
    if len(keys) == 0:
        return np.full(len(wanted), -1)
    order = np.argsort(keys, kind="stable")
    found = order[np.minimum(keys[order].searchsorted(wanted), len(keys) - 1)]
    return np.where(keys[found] == wanted, found, -1)


class Elapsed(NamedTuple):
    """The rounds of a solver's earlier solves. Link faults go on from there."""

    rounds: int = 0  # of the method
    paused: int = 0  # in which the agents coordinated
    time: int = 0  # both, with any waiting for messages


class Handover(NamedTuple):
    """How a solve relates to the last one."""

    elapsed: Elapsed = Elapsed()
    goes_on: bool = False  # whether the last one's whole state is of use
    updated: bool = False  # whether numbers have changed since, or the state is shifted
    short: bool = False  # whether this one is capped at few rounds
    shift: Ints | None = None  # for each own component, the one whose state it takes


@dataclass
class Memory:
    """A batch that is the same object as in the last solve is not built again."""

    warm: Warm | None = None  # from the last solve that ended at a useful point
    ended: Any = None  # the last solve's `Ended`, if this one can go on from it
    handover: Handover = field(default_factory=Handover)
    weights: tuple[Floats, Floats] | None = None  # equilibrated, and adapted
    ratio: float = 1.0  # of the residuals to their cheap bound
    _cliques: dict[str, list[tuple[Batch, list[Clique]]]] = field(default_factory=dict)
    _terms: list[tuple[Batch, list[tuple[Batch, Term]]]] = field(default_factory=list)

    def cliques(self, role: str, batches: list[Batch]) -> list[Clique]:
        earlier, now = self._cliques.get(role, []), []
        for number, batch in enumerate(batches):
            before, made = earlier[number] if number < len(earlier) else (None, [])
            if before is not batch:
                alike = before and before.params.get("A") is batch.params.get("A")
                factors = [clique.sets.factored for clique in made] if alike else []
                made = cliques_of([batch])
                for clique in made:
                    clique.sets.factored = factors.pop(0) if factors else {}
                    clique.sets.closed = {}
            now.append((batch, made))
        self._cliques[role] = now
        return [clique for _, made in now for clique in made]

    def terms(self, batches: list[Batch]) -> list[tuple[Batch, Term]]:
        earlier = {id(batch): made for batch, made in self._terms}
        self._terms = [(batch, earlier.get(id(batch)) or built([batch])) for batch in batches]
        return [pair for _, made in self._terms for pair in made]
