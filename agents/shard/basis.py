"""A change of variables x = T·u, in which a consensus group's Hessian is a multiple of I.

Only the free components of a frame are mixed. The others keep their values, so their sets and
terms stay as they are; they get a weight in the norm instead.
"""

from collections.abc import Iterator

import numpy as np

from cpgd.agents.batch import Batch
from cpgd.agents.kinds import term_kind
from cpgd.comm.arrays import Bools, Floats, Ints
from cpgd.comm.sums.coordinator import Reduce

from .shard import Shard

FLAT = 1e-13  # a direction with less than this share of the curvature is not stretched


def is_mixable(terms: Batch) -> bool:
    """Tell whether the terms can be rewritten in variables that mix their components."""
    return term_kind(terms).mixable and terms.of == "stack" and not terms.sparse


class Basis:
    def __init__(self, shard: Shard, reduce: Reduce) -> None:
        """Spend one reduction on the groups' Hessians, if any group has several agents."""
        self._frames, size = shard.frames, shard.neighborhood.halo.size
        self._frame, self._row, self._slot = np.full((3, size), -1)
        self._free = np.zeros(size, bool)
        for number, frame in enumerate(self._frames):
            self._frame[frame.index], self._free[frame.index] = number, frame.params["free"]
            self._row[frame.index], self._slot[frame.index] = np.indices(frame.index.shape)
        self.weights = np.ones(shard.neighborhood.halo.own)
        self._maps = []
        for frame, hessian in zip(self._frames, self._hessians(shard.terms, reduce), strict=True):
            forward, self.weights[frame.index] = _whitened(hessian, self._free[frame.index])
            self._maps.append(forward)
        self.terms = [piece for batch in shard.terms for piece in self._composed(batch)]

    def _within(self, index: Ints) -> Iterator[tuple[int, Ints]]:
        """Yield each frame's number, and the rows that lie inside it."""
        frame = self._frame[index]
        for number in range(len(self._frames)):
            if len(rows := np.flatnonzero((frame == number).all(axis=1))):
                yield number, rows

    def _hessians(self, terms: list[Batch], reduce: Reduce) -> list[Floats]:
        own = [np.zeros((*frame.index.shape, frame.index.shape[1])) for frame in self._frames]
        for batch in terms:
            if is_mixable(batch):
                for number, rows in self._within(batch.index):
                    row, slot = (
                        self._row[batch.index[rows, :1, None]],
                        self._slot[batch.index[rows]],
                    )
                    places = row, slot[:, :, None], slot[:, None]
                    np.add.at(own[number], places, term_kind(batch).hessian_bound(batch.take(rows)))
        sums = []
        for frame, hessian in zip(self._frames, own, strict=True):
            sums.append(np.zeros((frame.params["groups"][0], *hessian.shape[1:])))
            if len(sums[-1]):
                np.add.at(sums[-1], frame.label, hessian)
        if len(flat := np.concatenate([each.ravel() for each in sums])):
            flat = np.array(reduce(flat.tolist())[0])
        for number, each in enumerate(sums):
            if len(each):
                own[number] = flat[: each.size].reshape(each.shape)[self._frames[number].label]
                flat = flat[each.size :]
        return own

    def _composed(self, batch: Batch) -> Iterator[Batch]:
        mixed = self._free[batch.index].any(axis=1)
        if not mixed.all():
            yield batch.take(np.flatnonzero(~mixed))
        batch = batch.take(np.flatnonzero(mixed))
        for number, rows in self._within(batch.index):
            some = batch.take(rows)
            row = self._row[some.index[:, 0]]
            matrix = self._maps[number][row[:, None], self._slot[some.index]]
            yield (
                term_kind(some)
                .composed(some, matrix)
                ._replace(index=self._frames[number].index[row])
            )

    def _mapped(self, values: Floats, maps: list[Floats]) -> Floats:
        values = values.copy()
        for frame, matrix in zip(self._frames, maps, strict=True):
            values[frame.index] = np.einsum("mjk,mk->mj", matrix, values[frame.index])
        return values

    def x_of(self, u: Floats) -> Floats:
        return self._mapped(u, self._maps)

    def u_of(self, x: Floats) -> Floats:
        return self._mapped(x, [np.linalg.inv(matrix).astype(float) for matrix in self._maps])

    def error_of(self, error: Floats) -> Floats:
        """Bound the error in x, given that in u."""
        return self._mapped(error, [np.abs(matrix) for matrix in self._maps])

    def forces(self, consensus: Batch, forces: Floats) -> Floats:
        """Turn the forces on u, of a consensus whose first member is here, into those on x."""
        first = consensus.index[:, : consensus.index.shape[1] // consensus.members]
        forces = forces.reshape(consensus.rows, consensus.members, -1).copy()
        for row, places in enumerate(first):
            if self._free[places].any():
                columns = np.flatnonzero(self._frame[places] >= 0)
                place, slot = places[columns[0]], self._slot[places[columns]]
                matrix = self._maps[self._frame[place]][self._row[place]][np.ix_(slot, slot)]
                forces[row][:, columns] = np.linalg.solve(matrix.T, forces[row][:, columns].T).T
        return forces.reshape(consensus.index.shape)


def _whitened(hessian: Floats, free: Bools) -> tuple[Floats, Floats]:
    """Return T, and each component's weight. Their geometric mean curvature stays as it is."""
    identity, both = np.eye(free.shape[1]), free[:, :, None] & free[:, None]
    diagonal = np.einsum("mkk->mk", hessian)
    curved = diagonal > 0
    logs = np.log(np.where(curved, diagonal, 1)).sum(axis=1) / np.maximum(curved.sum(axis=1), 1)
    typical = np.exp(logs)[:, None]
    unit = np.sqrt(typical / np.where(curved, diagonal, typical))
    even = hessian * unit[:, :, None] * unit[:, None] / typical[:, :, None]
    spectrum, axes = np.linalg.eigh(np.where(both, even, identity))
    gain = np.where(spectrum > FLAT * spectrum[:, -1:], np.maximum(spectrum, 1e-300) ** -0.5, 1)
    # The symmetric root, since the axes of nearly equal eigenvalues turn with rounding.
    stretch = np.where(both, (axes * gain[:, None]) @ axes.mT, 0)
    # The free components take over what they can of each other one, which leaves it less curvature.
    overlap = stretch @ np.where(~free[:, None], even, 0)
    left = np.maximum(1 - (overlap**2).sum(axis=1), 1e-6)
    forward = unit[:, :, None] * (stretch - stretch @ overlap / unit[:, None])
    return forward + identity * ~free[:, None], np.where(free, 1, left / unit**2)
