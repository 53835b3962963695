"""What a `Solver`'s rank has built from its shard, kept so that the next solve need not."""

from typing import NamedTuple

from cpgd.agents.batch import Batch
from cpgd.agents.objectives import Term
from cpgd.comm.arrays import Floats

from .blocks import Clique, cliques_of
from .objective import built


class Metric:
    """The weights of an exact method's norm, one for each place in the buffer."""

    def __init__(self, first: Floats) -> None:
        self.first = first  # as they were chosen from the problem's coefficients
        self.weights = first.copy()  # as they are now

    def change_to(self, weights: Floats) -> None:
        """The array stays the same one, since the compiled loops hold its address."""
        self.weights[:] = weights


class _BuiltSets(NamedTuple):
    batch: Batch
    cliques: list[Clique]


class BuildCache:
    """A batch that is the same object as in the last solve is not built again."""

    def __init__(self) -> None:
        self.metric: Metric | None = None  # it holds until the sets' coefficients change
        self._sets: dict[str, list[_BuiltSets]] = {}
        self._terms: list[tuple[Batch, list[tuple[Batch, Term]]]] = []

    def cliques(self, role: str, batches: list[Batch]) -> list[Clique]:
        """Build a list of sets. It is compared with the last list that had the same `role`."""
        earlier = self._sets.get(role, [])
        self._sets[role] = [
            _rebuilt(batch, earlier[number] if number < len(earlier) else None)
            for number, batch in enumerate(batches)
        ]
        return [clique for sets in self._sets[role] for clique in sets.cliques]

    def terms(self, batches: list[Batch]) -> list[tuple[Batch, Term]]:
        earlier = {id(batch): terms for batch, terms in self._terms}
        self._terms = [(batch, earlier.get(id(batch)) or built([batch])) for batch in batches]
        return [pair for _, terms in self._terms for pair in terms]


def _rebuilt(batch: Batch, earlier: _BuiltSets | None) -> _BuiltSets:
    """A set whose matrix has not changed keeps its factors, even if its bounds have."""
    if earlier and earlier.batch is batch:
        return earlier
    same_matrix: list[Clique] = []
    if earlier and earlier.batch.params.get("A") is batch.params.get("A"):
        same_matrix = earlier.cliques
    cliques = cliques_of([batch])
    for number, clique in enumerate(cliques):
        predecessor = same_matrix[number].sets if number < len(same_matrix) else None
        clique.sets.keep_between_solves(predecessor)
    return _BuiltSets(batch, cliques)
