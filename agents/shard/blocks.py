"""Blocks laid end to end in one flat array, with an entry for each member of each block."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cpgd.agents.batch import AgentError, Batch, Invalid, intersection_of
from cpgd.agents.sets import build_set
from cpgd.agents.sets.base import ClosedForm, ConvexSet, Projector, remembered
from cpgd.comm.arrays import Floats, Ints

# Large batches are cut into tiles whose temporaries stay in the processor's cache.
TILE = 32_768


class Clique(NamedTuple):
    """A batch of cliques, with its sets."""

    batch: Batch
    sets: ConvexSet

    @staticmethod
    def of(batch: Batch) -> "Clique":
        return Clique(batch, build_set(batch))

    def projector(self, weights: Floats) -> Projector:
        """Take a weight for each place in the buffer."""
        index = self.batch.index
        try:
            project = self.sets.projector(weights[index])
        except Invalid as error:
            raise AgentError(str(error), index[error.row]) from None

        def blaming(v: Floats) -> Floats:
            try:
                return project(v)
            except Invalid as error:  # a solver finds out only in use that a set is empty
                raise AgentError(str(error), index[error.row]) from None

        return blaming

    def closed_form(self, weights: Floats) -> ClosedForm | None:
        try:
            own = weights.take(self.batch.index)
            return remembered(
                self.sets.closed, own, lambda: self.sets.closed_form(own), lambda f: f
            )
        except Invalid as error:
            raise AgentError(str(error), self.batch.index[error.row]) from None


def cliques_of(batches: list[Batch]) -> list[Clique]:
    return [Clique.of(piece) for batch in batches for piece in batch.pieces(TILE)]


def unconstrained(indexes: Sequence[Ints], own: int) -> list[Clique]:
    """Give each own component that no index names a clique of its own, with no constraint."""
    alone = np.ones(own + 1, bool)
    for index in indexes:
        alone[np.minimum(index, own)] = False
    index = np.flatnonzero(alone[:own])[:, None]
    return cliques_of([intersection_of(index, [])])


class Tile(NamedTuple):
    span: slice
    places: Ints  # in the buffer
    blocks: list[tuple[int, slice, tuple[int, ...]]]  # a number, a span in the tile, a shape

    def apply(self, maps: Sequence[Callable[[Floats], Floats]], v: Floats) -> Floats:
        """Put the tile's entries through their blocks' maps."""
        parts = [maps[n](v[span].reshape(shape)).ravel() for n, span, shape in self.blocks]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


class Layout:
    """Entries read the buffer at `index`. Those of own components count toward them."""

    def __init__(self, indexes: Sequence[Ints], own: int) -> None:
        self.own = own
        self.index: Ints = np.concatenate([index.ravel() for index in indexes])
        self.mine = self.index < own
        self.copies = self.total(np.ones(len(self.index)))  # the paper's q
        self.shapes = [index.shape for index in indexes]
        self.tiles: list[Tile] = []
        first = at = 0
        blocks = []
        for number, index in enumerate(indexes):
            blocks.append((number, slice(at - first, at - first + index.size), index.shape))
            at += index.size
            if number + 1 == len(indexes) or at + indexes[number + 1].size - first > TILE:
                self.tiles.append(Tile(slice(first, at), self.index[first:at], blocks))
                first, blocks = at, []

    def total(self, entries: Floats) -> Floats:
        """Sum each own component's entries."""
        return np.asarray(np.bincount(self.index, entries, self.own)[: self.own], float)

    def apply(self, maps: Sequence[Callable[[Floats], Floats]], entries: Floats) -> Floats:
        return np.concatenate([tile.apply(maps, entries[tile.span]) for tile in self.tiles])

    def add_residues(self, cliques: Sequence[Clique], points: Floats, total: Floats) -> Floats:
        """Add, for each own component, how far the points of the first blocks miss their sets."""
        for (batch, sets), z in zip(cliques, self.split(points), strict=False):
            if (residue := sets.residue(z)) is not None:
                np.add.at(total, batch.index[mine := batch.index < self.own], residue[mine])
        return total

    def split(self, entries: Floats) -> Iterator[Floats]:
        """Yield each block's entries, in the block's shape."""
        at = 0
        for rows, columns in self.shapes:
            yield entries[at : at + rows * columns].reshape(rows, columns)
            at += rows * columns
