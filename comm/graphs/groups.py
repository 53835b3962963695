"""Groups of agents, and the network that they imply, kept without listing its edges."""

from collections.abc import Iterable, Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from cpgd.comm.arrays import Bools, Ints, Keys, distinct, offsets_of, positions_by_key, ranges
from cpgd.comm.draws import mix

PAIRS_AT_ONCE = 50_000  # few enough to stay in the cache
LARGE_GROUP = 512
FEW_GROUPS = 6  # for one member, whose subsets of groups are listed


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
        group, member = _distinct_pairs(group, member)
        return Groups(offsets_of(np.bincount(group, minlength=total)), member)

    @property
    def total(self) -> int:
        return len(self.offsets) - 1

    @property
    def sizes(self) -> Ints:
        return np.diff(self.offsets)

    @property
    def owners(self) -> Ints:
        """The group of each entry of `members`."""
        return np.repeat(np.arange(self.total), self.sizes)

    def row(self, group: int) -> Ints:
        return self.members[self.offsets[group] : self.offsets[group + 1]]

    def take(self, groups: Ints) -> "Groups":
        starts = self.offsets[groups]
        sizes = self.offsets[groups + 1] - starts
        return Groups(offsets_of(sizes), self.members[ranges(starts, sizes)])

    def where(self, keep: Bools) -> "Groups":
        """Drop the entries that `keep` does not mark."""
        return Groups(offsets_of(keep.astype(np.intp))[self.offsets], self.members[keep])

    def relabeled(self, labels: Ints) -> "Groups":
        """Replace each member by its label, once per group."""
        return Groups.from_pairs(self.owners, labels[self.members], self.total)

    def kinds(self) -> Ints:
        """Number the groups, so that those with the same members get the same number."""
        signature = np.zeros(self.total, np.uint64)
        np.add.at(signature, self.owners, mix(self.members))
        return np.unique(signature, return_inverse=True)[1]

    def pairs(self) -> Ints:
        """List the implied edges. This takes memory in the square of the groups' sizes."""
        places = np.arange(len(self.members))
        later = self.offsets[1:][self.owners] - places - 1
        ends = np.repeat(self.members, later), self.members[ranges(places + 1, later)]
        return simple_edges(np.stack(ends, axis=1))


def _distinct_pairs(first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """Sort pairs of numbers from 0 up, and drop the repeats."""
    bits = int(second.max(initial=0)).bit_length()
    keys = first.astype(np.intp, copy=False) << bits | second
    if keys.max(initial=0) < 2**31:  # these sort twice as fast
        keys = keys.astype(np.int32)
    keys = distinct(keys).astype(np.intp, copy=False)
    return keys >> bits, keys & (1 << bits) - 1


def simple_edges(edges: Ints) -> Ints:
    """Return the edges as sorted (low, high) rows, without loops or repeats."""
    low, high = edges.min(axis=1), edges.max(axis=1)
    base = int(high.max(initial=0)) + 1
    return np.stack(np.divmod(distinct((low * base + high)[low != high]), base), axis=1)


def first_edges(edges: Ints) -> Ints:
    """Keep the first of each set of parallel edges, as written, and no loop."""
    edges = edges[edges[:, 0] != edges[:, 1]]
    firsts = np.unique(edges.min(axis=1) << 32 | edges.max(axis=1), return_index=True)[1]
    return np.asarray(edges[np.sort(firsts)])


def _gaps(groups: Groups, edges: Ints, agents: int) -> Iterator[tuple[Ints, Ints, Ints]]:
    """Yield groups that are no cliques of the sorted simple `edges`, and two members of each."""
    known = np.append(edges[:, 0] * agents + edges[:, 1], agents * agents)
    places, owners = np.arange(len(groups.members)), groups.owners
    ends, whole = groups.offsets[1:][owners], np.ones(groups.total, bool)
    # Pairs go by their distance in the list, so the work ends soon after the edges run out.
    gap = 1
    while len(places := places[(places + gap < ends[places]) & whole[owners[places]]]):
        a, b = groups.members[places], groups.members[places + gap]
        keys = np.minimum(a, b) * agents + np.maximum(a, b)
        if (absent := known[np.searchsorted(known, keys)] != keys).any():
            whole[owners[places[absent]]] = False
            yield owners[places[absent]], a[absent], b[absent]
        gap += 1


def missing_edge(groups: Groups, edges: Ints, agents: int) -> tuple[int, int, int] | None:
    """Find a group that is no clique of the sorted simple `edges`, and two members to show it."""
    return next(
        ((int(g[0]), int(a[0]), int(b[0])) for g, a, b in _gaps(groups, edges, agents)), None
    )


def non_cliques(groups: Groups, edges: Ints, agents: int) -> Bools:
    marked = np.zeros(groups.total, bool)
    for found, _, _ in _gaps(groups, edges, agents):
        marked[found] = True
    return marked


def count_links(items: Groups, agents: Groups) -> int:
    """Count the pairs (item, agent) that share a group, where the agent is not the item's own.

    Both arguments list the same groups: once by items (agents, or their components), and once
    by agents. Members of exactly the same groups are handled as one, and a large group is
    visited once for all its members, so its cost is in proportion to its size.
    """
    if len(items.members) == 0:
        return 0
    if all(np.bincount(groups.members).max() <= FEW_GROUPS for groups in (items, agents)):
        return _links_by_subsets(items, agents)
    agent_kinds, agent_counts = _alike(agents)
    item_kinds, item_counts = (agent_kinds, agent_counts) if items is agents else _alike(items)
    groups_of = Groups.from_pairs(item_kinds.members, item_kinds.owners, len(item_counts))
    is_large = (agent_kinds.sizes > LARGE_GROUP)[groups_of.members]
    large, small = groups_of.where(is_large), groups_of.where(~is_large)
    signature = np.zeros(large.total, np.uint64)
    np.add.at(signature, large.owners, mix(large.members))

    links = -int(item_counts.sum())
    met = np.zeros(len(agent_counts), bool)
    for kinds in positions_by_key(signature):
        in_large = distinct(agent_kinds.take(large.row(kinds[0])).members)
        links += int(item_counts[kinds].sum()) * int(agent_counts[in_large].sum())
        met[in_large] = True
        for item, agent in _two_steps(small.take(kinds), agent_kinds):
            links += int(item_counts[kinds[item]] @ (agent_counts[agent] * ~met[agent]))
        met[in_large] = False
    return links


def _links_by_subsets(items: Groups, agents: Groups) -> int:
    """Count by inclusion and exclusion: add the pairs in each group, less those in each two, …"""
    sizes, of_items = _groups_of_each(items)
    agent_sizes, of_agents = (sizes, of_items) if items is agents else _groups_of_each(agents)
    links = int(sizes @ agent_sizes) - of_items[0].shape[1]
    for size in range(2, 1 + min(len(of_items), len(of_agents))):
        subsets, counts = _subsets(of_items, size)
        others = counts
        if items is not agents:
            theirs, others = _subsets(of_agents, size)
            at = np.minimum(theirs.searchsorted(subsets), len(theirs) - 1)
            others = others[at] * (theirs[at] == subsets)
        links += (1 if size % 2 else -1) * int(counts @ others)
    return int(links)


def _groups_of_each(groups: Groups) -> tuple[Ints, list[Keys]]:
    """Count each group's distinct members, and list each member's groups.

    Table n has a column for each member of n groups or more, with the first n of them, hashed.
    """
    member, group, keys = groups.members, groups.owners, mix(np.arange(groups.total))
    count, sizes, layers, tables = member.max() + 1, np.zeros(groups.total, np.intp), [], []
    while len(member):  # peeling off one group of each member is quicker than sorting
        layers.append(layer := np.full(count, -1))
        layer[member] = group
        holders = np.flatnonzero(layer >= 0)
        sizes += np.bincount(layer[holders], minlength=groups.total)
        tables.append(np.stack([keys[each[holders]] for each in layers]))
        left = layer[member] != group
        member, group = member[left], group[left]
    return sizes, tables


def _subsets(tables: list[Keys], size: int) -> tuple[Keys, Ints]:
    """Return the sorted hashes of the sets of `size` groups that share members, and how many."""
    sums = [
        table[[*rows, -1]].sum(axis=0)
        for table in tables
        for rows in combinations(range(len(table) - 1), size - 1)
    ]
    return np.unique(np.concatenate(sums), return_counts=True)


def _alike(groups: Groups) -> tuple[Groups, Ints]:
    """Merge the members that are in the same groups. Return the groups, and each kind's count."""
    signature = np.zeros(int(groups.members.max()) + 1, np.uint64)
    np.add.at(signature, groups.members, mix(np.arange(groups.total))[groups.owners])
    signatures, kind, counts = np.unique(signature, return_inverse=True, return_counts=True)
    return groups.relabeled(kind), counts * (signatures != 0)


def _two_steps(first: Groups, second: Groups) -> Iterator[tuple[Ints, Ints]]:
    """Yield, in portions, the distinct (i, k) with k in second[j] for some j in first[i]."""
    work = offsets_of(second.sizes[first.members])[first.offsets[:-1]]
    for rows in positions_by_key(work // PAIRS_AT_ONCE):
        portion = first.take(rows)
        reached = second.take(portion.members)
        row, end = _distinct_pairs(np.repeat(portion.owners, reached.sizes), reached.members)
        yield rows[row], end
