"""The agents' components: the user's entries, and hidden helpers that stand for expressions."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from cpgd.comm.arrays import Bools, Floats, Ints
from cpgd.scenarios.importers.cvxpy_model.form import ConicForm, Sparse


class Entries(NamedTuple):
    """One entry of the matrix G from each of some rows."""

    column: Ints
    coefficient: Floats


class Differences(NamedTuple):
    """Rows read as scale · (u − v) + shift, with u's agent before v's."""

    found: Bools  # the rows that are of this form; for the others the rest means nothing
    ends: Ints  # the columns of u and v, on a new last axis
    scale: Floats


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
    """Which agent has each column of the form. Each helper that is added is a further column."""

    def __init__(self, form: ConicForm, visible: Ints, sizes: Ints, *, relayed: bool) -> None:
        """`visible` has the columns of the agents' vectors end to end, and `sizes` their sizes.

        Only linear rows can be relayed, so with `relayed` each cost or set lies in one agent.
        """
        self.form = form
        self.visible = visible
        self.sizes = sizes
        self.relayed = relayed
        self.owner = _owners(form, visible, np.repeat(np.arange(len(sizes)), sizes))
        self.width = len(self.owner)  # the number of columns, with the helpers so far
        self.helpers: list[Helpers] = []
        self.lengths = np.diff(form.G.indptr)  # the number of entries in each row
        # The padding lets `entry` read the first two places of any row, even an empty last one.
        self._indices = np.append(form.G.indices, [0, 0])
        self._data = np.append(form.G.data, [0, 0])

    @property
    def relay_keys(self) -> dict[str, bool]:
        """The keys that let a linear or consensus block be relayed, if it may be."""
        return {"relay": True} if self.relayed else {}

    def entry(self, rows: Ints, place: int = 0) -> Entries:
        """Return the entry at a place in each row. For a row that is too short it is arbitrary."""
        at = self.form.G.indptr[rows] + place
        return Entries(self._indices[at], self._data[at])

    def differences(self, rows: Ints) -> Differences:
        """Find the rows that are a multiple of the difference between two agents' components."""
        first = self.entry(rows, 0)
        second = self.entry(rows, 1)
        opposite = (self.lengths[rows] == 2) & (first.coefficient == -second.coefficient)
        found = opposite & (self.owner[first.column] != self.owner[second.column])
        swap = self.owner[first.column] > self.owner[second.column]
        u = np.where(swap, second.column, first.column)
        v = np.where(swap, first.column, second.column)
        scale = np.where(swap, second.coefficient, first.coefficient)
        return Differences(found, np.stack([u, v], axis=-1), scale)

    def unit(self, rows: Ints) -> Floats:
        """Return a scale for each group of rows, in which its first needs no helper."""
        first = rows[:, :1]
        return np.where(self.lengths[first] == 1, np.abs(self.entry(first).coefficient), 1)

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
            columns[~plain] = self._add_helpers(rows[~plain], scale[~plain], home[~plain])
        return Arguments(columns, scale, np.where(plain, self.form.h[rows], 0))

    def _add_helpers(self, rows: Ints, unit: Floats, owner: Ints) -> Ints:
        """Add a helper for each row, and return their columns."""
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
        """Return the agent that each group of rows mentions most."""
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
        # Within an agent, the user's entries come first, in the user's order.
        order = np.full(len(owner), len(owner))
        order[self.visible] = np.arange(len(self.visible))
        positions = np.empty(len(owner), np.intp)
        positions[np.lexsort((order, owner))] = np.arange(len(owner))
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
    # The graph has a node for each column, and one for each row or for all the rows of a set.
    group = np.arange(height)
    for pieces in form.sets:
        group[pieces.rows] = pieces.rows[:, :1]
    entries = form.G.tocoo()
    groups = group[entries.row]
    links = sparse.csr_array(
        (np.ones(entries.nnz), (entries.col, width + groups)), (width + height,) * 2
    )
    # A link's length is the square of the number of columns in its row or set.
    links.data = np.bincount(links.indices)[links.indices] ** 2.0
    links.indices = links.indices.astype(np.int32)
    links.indptr = links.indptr.astype(np.int32)
    _, _, sources = dijkstra(
        links, directed=False, indices=visible, return_predecessors=True, min_only=True
    )
    nearest = sources[:width]  # negative where no column of the user's can be reached
    return np.where(nearest < 0, 0, owner[np.maximum(nearest, 0)])
