"""The agents' components: the user's entries, and hidden helpers that stand for expressions."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from cpgd.comm.arrays import Bools, Floats, Ints
from cpgd.scenarios.importers.cvxpy_model.form import ConicForm, Sparse


class Arguments(NamedTuple):
    """Expressions, each written as scale · component + shift."""

    columns: Ints
    scale: Floats
    shift: Floats


class Helpers(NamedTuple):
    """Components that each equal an expression of the form divided by a unit."""

    columns: Ints
    rows: Ints
    unit: Floats
    owner: Ints


class Layout:
    def __init__(self, form: ConicForm, visible: Ints, sizes: Ints, *, relayed: bool) -> None:
        """`visible` has the columns of the agents' vectors end to end, and `sizes` their sizes.

        Only linear rows can be relayed, so with `relayed` each cost or set lies in one agent.
        """
        self.form, self.visible, self.sizes, self.relayed = form, visible, sizes, relayed
        self.owner = _owners(form, visible, np.repeat(np.arange(len(sizes)), sizes))
        self.width = len(self.owner)
        self.helpers: list[Helpers] = []
        self.lengths = np.diff(form.G.indptr)
        self._indices, self._data = (
            np.append(form.G.indices, [0, 0]),
            np.append(form.G.data, [0, 0]),
        )

    def entry(self, rows: Ints, place: int = 0) -> tuple[Ints, Floats]:
        """Return the column and the coefficient at a place in each row that is long enough."""
        at = self.form.G.indptr[rows] + place
        return self._indices[at], self._data[at]

    def differences(self, rows: Ints) -> tuple[Bools, Ints, Floats]:
        """Find the rows that are scale · (u − v) + shift, with u's agent before v's.

        Return which they are, the columns of u and v on a new last axis, and the scale.
        """
        (u, a), (v, b) = self.entry(rows), self.entry(rows, 1)
        found = (self.lengths[rows] == 2) & (a == -b) & (self.owner[u] != self.owner[v])
        swap = self.owner[u] > self.owner[v]
        ends = np.stack([np.where(swap, v, u), np.where(swap, u, v)], axis=-1)
        return found, ends, np.where(swap, b, a)

    def unit(self, rows: Ints) -> Floats:
        """Return a scale for each group of rows, in which its first needs no helper."""
        return np.where(self.lengths[rows[:, :1]] == 1, np.abs(self.entry(rows[:, :1])[1]), 1)

    def arguments(self, rows: Ints, fits: Bools | bool = True, unit: Floats | int = 1) -> Arguments:
        """Give each expression in the groups `rows` a component, without repeats in a group.

        One that mentions a single component, and `fits`, keeps it. The others get a helper, whose
        scale is `unit`, at the agent that the group mentions most.
        """
        columns, scale = self.entry(rows)
        plain = (self.lengths[rows] == 1) & fits
        if rows.shape[1] > 1:
            plain &= ~repeats(np.where(plain, columns, -1))
        if self.relayed or not plain.all():
            home = np.broadcast_to(self._homes(rows)[:, None], rows.shape)
            if self.relayed:
                plain &= self.owner[columns] == home
            scale = np.where(plain, scale, unit)
            columns[~plain] = self.add_helpers(rows[~plain], scale[~plain], home[~plain])
        return Arguments(columns, scale, np.where(plain, self.form.h[rows], 0))

    def add_helpers(self, rows: Ints, unit: Floats, owner: Ints) -> Ints:
        columns = self.width + np.arange(len(rows))
        self.width += len(rows)
        self.helpers.append(Helpers(columns, rows, unit, owner))
        return columns

    def mentions(self, rows: Ints) -> Sparse:
        """Count, for each group of rows, the coefficients that fall on each agent."""
        entries = self.form.G[rows.ravel()].tocoo()
        places = entries.row // rows.shape[1], self.owner[entries.col]
        return sparse.csr_array((np.ones(entries.nnz), places), (len(rows), len(self.sizes)))

    def _homes(self, rows: Ints) -> Ints:
        counts = self.mentions(rows).tocoo()
        order = np.lexsort((-counts.data, counts.row))
        groups, first = np.unique(counts.row[order], return_index=True)
        homes = np.zeros(len(rows), np.intp)
        homes[groups] = counts.col[order[first]]
        return homes

    def stacked(self) -> tuple[Ints, Ints]:
        """Return each column's position among all agents' components, and the agents' sizes."""
        owner = np.concatenate([self.owner, *(helpers.owner for helpers in self.helpers)])
        # An agent that owns only empty variables gets a component that nothing mentions.
        owner = np.append(owner, np.setdiff1d(np.flatnonzero(self.sizes == 0), owner))
        rank = np.full(len(owner), len(owner))
        rank[self.visible] = np.arange(len(self.visible))
        positions = np.empty(len(owner), np.intp)
        positions[np.lexsort((rank, owner))] = np.arange(len(owner))
        return positions, np.bincount(owner)


def repeats(values: Ints) -> Bools:
    """Mark the values that have come before in their row."""
    order = np.argsort(values, axis=1, kind="stable")
    again = np.zeros(values.shape, bool)
    ordered = np.take_along_axis(values, order, 1)
    np.put_along_axis(again, order[:, 1:], ordered[:, 1:] == ordered[:, :-1], 1)
    return again


def _owners(form: ConicForm, visible: Ints, agents: Ints) -> Ints:
    """Give each of CVXPY's helpers to the agent nearest to it, by way of small rows and cones."""
    height, width = form.G.shape
    owner = np.zeros(width, np.intp)
    owner[visible] = agents
    if len(visible) == width:
        return owner
    group = np.arange(height)
    for pieces in form.sets:
        group[pieces.rows] = pieces.rows[:, :1]
    entries = form.G.tocoo()
    groups = group[entries.row]
    links = sparse.csr_array(
        (np.ones(entries.nnz), (entries.col, width + groups)), (width + height,) * 2
    )
    links.data = np.bincount(links.indices)[links.indices] ** 2.0
    links.indices, links.indptr = links.indices.astype(np.int32), links.indptr.astype(np.int32)
    nearest = dijkstra(links, False, visible, return_predecessors=True, min_only=True)[2][:width]
    return np.where(nearest < 0, 0, owner[np.maximum(nearest, 0)])
