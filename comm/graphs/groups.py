"""Groups of agents, and the network that they imply, kept without listing its edges."""

from collections.abc import Iterable, Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from cpgd.comm.arrays import (
    Bools,
    Ints,
    Keys,
    distinct,
    distinct_numbers,
    offsets_of,
    ranges,
)
from cpgd.comm.draws import mix
from cpgd.comm.keys import pack, unpack


class Groups(NamedTuple):
    """Lists of numbers, end to end: list l is members[offsets[l]:offsets[l + 1]]."""

    offsets: Ints
    members: Ints

    @staticmethod
    def from_rows(tables: Iterable[Ints]) -> "Groups":
        """Make a group of each row of each table."""
        tables = [np.empty((0, 0), np.intp), *tables]
        sizes = np.concatenate([np.full(len(table), table.shape[1]) for table in tables])
        return Groups(offsets_of(sizes), np.concatenate([table.ravel() for table in tables]))

    @staticmethod
    def from_lists(lists: list[list[int]]) -> "Groups":
        sizes = np.array([len(members) for members in lists], np.intp)
        return Groups(offsets_of(sizes), np.array([j for row in lists for j in row], np.intp))

    @staticmethod
    def from_pairs(group: Ints, member: Ints, total: int) -> "Groups":
        """Collect (group, member) pairs into sorted groups, without repeats."""
        group, member = distinct_pairs(group, member)
        return Groups(offsets_of(np.bincount(group, minlength=total)), member)

    @property
    def total(self) -> int:
        """The number of groups."""
        return len(self.offsets) - 1

    @property
    def sizes(self) -> Ints:
        return np.diff(self.offsets)

    @property
    def owners(self) -> Ints:
        """The group of each entry of `members`."""
        return np.repeat(np.arange(self.total), self.sizes)

    def row(self, group: int) -> Ints:
        """Return the members of one group."""
        return self.members[self.offsets[group] : self.offsets[group + 1]]

    def take(self, groups: Ints) -> "Groups":
        """Return the chosen groups, in the given order."""
        starts = self.offsets[groups]
        sizes = self.offsets[groups + 1] - starts
        return Groups(offsets_of(sizes), self.members[ranges(starts, sizes)])

    def where(self, keep: Bools) -> "Groups":
        """Drop the entries that `keep` does not mark."""
        return Groups(offsets_of(keep.astype(np.intp))[self.offsets], self.members[keep])

    def relabeled(self, labels: Ints) -> "Groups":
        """Replace each member by its label, once per group."""
        return Groups.from_pairs(self.owners, labels[self.members], self.total)

    def hashes(self) -> Keys:
        """Hash each group's members, in a way that ignores their order."""
        hashes = np.zeros(self.total, np.uint64)
        np.add.at(hashes, self.owners, mix(self.members))
        return hashes

    def kinds(self) -> Ints:
        """Number the groups, so that those with the same members get the same number."""
        return distinct_numbers(self.hashes())

    def pairs(self) -> Ints:
        """List the implied edges. This takes memory in the square of the groups' sizes."""
        places = np.arange(len(self.members))
        later = self.offsets[1:][self.owners] - places - 1  # how many members follow in the group
        first = np.repeat(self.members, later)
        second = self.members[ranges(places + 1, later)]
        return simple_edges(np.stack([first, second], axis=1))


class MissingEdge(NamedTuple):
    """A group that is no clique, and two of its members that have no edge between them."""

    group: int
    first: int
    second: int


class _MissingEdges(NamedTuple):
    """Several `MissingEdge`s, as an array for each field."""

    group: Ints
    first: Ints
    second: Ints


def distinct_pairs(first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """Sort pairs of numbers from 0 up, and drop the repeats."""
    # Unlike `pack`, this takes no more bits than it needs, so that most keys fit into 32.
    bits = int(second.max(initial=0)).bit_length()
    keys = first.astype(np.intp, copy=False) << bits | second
    if keys.max(initial=0) < 2**31:  # these sort twice as fast
        keys = keys.astype(np.int32)
    keys = distinct(keys).astype(np.intp, copy=False)
    return keys >> bits, keys & (2**bits - 1)


def _edge_keys(first: Ints, second: Ints) -> Ints:
    """Return a key for each edge that is the same for both of its directions."""
    low = np.minimum(first, second).astype(np.intp, copy=False)
    high = np.maximum(first, second).astype(np.intp, copy=False)
    return pack(low, high)


def simple_edges(edges: Ints) -> Ints:
    """Return the edges as sorted (low, high) rows, without loops or repeats."""
    keys = _edge_keys(edges[:, 0], edges[:, 1])
    is_loop = edges[:, 0] == edges[:, 1]
    return np.stack(unpack(distinct(keys[~is_loop])), axis=1)


def first_edges(edges: Ints) -> Ints:
    """Keep the first of each set of parallel edges, as written, and no loop."""
    edges = edges[edges[:, 0] != edges[:, 1]]
    _, firsts = np.unique(_edge_keys(edges[:, 0], edges[:, 1]), return_index=True)
    return np.asarray(edges[np.sort(firsts)])


def _missing_edges(groups: Groups, edges: Ints, agents: int) -> Iterator[_MissingEdges]:
    """Yield, in batches, the groups that are no cliques of the sorted simple `edges`."""
    # The last key is larger than any edge's, so that every search ends inside the array.
    known = np.append(_edge_keys(edges[:, 0], edges[:, 1]), pack(agents, 0))
    owners = groups.owners
    group_ends = groups.offsets[1:][owners]
    may_be_clique = np.ones(groups.total, bool)
    places = np.arange(len(groups.members))
    # Pairs go by their distance in the list, so the work ends soon after the edges run out.
    for distance in count(1):
        has_partner = places + distance < group_ends[places]
        places = places[has_partner & may_be_clique[owners[places]]]
        if not len(places):
            return
        first = groups.members[places]
        second = groups.members[places + distance]
        keys = _edge_keys(first, second)
        absent = known[np.searchsorted(known, keys)] != keys
        if absent.any():
            found = owners[places[absent]]
            may_be_clique[found] = False
            yield _MissingEdges(found, first[absent], second[absent])


def missing_edge(groups: Groups, edges: Ints, agents: int) -> MissingEdge | None:
    """Find a group that is no clique of the sorted simple `edges`, and two members to show it."""
    found = next(_missing_edges(groups, edges, agents), None)
    if found is None:
        return None
    return MissingEdge(int(found.group[0]), int(found.first[0]), int(found.second[0]))


def non_cliques(groups: Groups, edges: Ints, agents: int) -> Bools:
    """Mark the groups that are no cliques of the sorted simple `edges`."""
    marked = np.zeros(groups.total, bool)
    for found in _missing_edges(groups, edges, agents):
        marked[found.group] = True
    return marked
