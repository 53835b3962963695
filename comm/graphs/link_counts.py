"""Count the links between the members of groups, without listing them.

One group of n agents implies n·(n − 1) links, which may be far too many to list.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from cpgd.comm.arrays import Ints, Keys, distinct, offsets_of, positions_by_key
from cpgd.comm.draws import mix

from .groups import Groups, distinct_pairs

PAIRS_AT_ONCE = 50_000  # few enough to stay in the cache
LARGE_GROUP = 512
FEW_GROUPS = 6  # for one member, whose subsets of groups are listed


def count_links(items: Groups, agents: Groups) -> int:
    """Count the pairs (item, agent) that share a group, where the agent is not the item's own.

    Both arguments list the same groups: once by items (agents, or their components), and once
    by agents.
    """
    if len(items.members) == 0:
        return 0
    if all(np.bincount(groups.members).max() <= FEW_GROUPS for groups in (items, agents)):
        return _links_by_subsets(items, agents)
    return _links_by_kinds(items, agents)


class _Memberships(NamedTuple):
    sizes: Ints  # the number of distinct members of each group
    # Table n has a column for each member of n groups or more, with the first n of them, hashed.
    tables: list[Keys]


def _links_by_subsets(items: Groups, agents: Groups) -> int:
    """Count by inclusion and exclusion: add the pairs in each group, less those in each two, …"""
    of_items = _memberships(items)
    of_agents = of_items if items is agents else _memberships(agents)
    with_own_agent = of_items.tables[0].shape[1]  # one pair for each item
    links = int(of_items.sizes @ of_agents.sizes) - with_own_agent
    for size in range(2, 1 + min(len(of_items.tables), len(of_agents.tables))):
        subsets, item_counts = _subsets(of_items.tables, size)
        if items is agents:
            agent_counts = item_counts
        else:
            agent_subsets, counts = _subsets(of_agents.tables, size)
            at = np.minimum(agent_subsets.searchsorted(subsets), len(agent_subsets) - 1)
            agent_counts = np.where(agent_subsets[at] == subsets, counts[at], 0)
        sign = 1 if size % 2 else -1
        links += sign * int(item_counts @ agent_counts)
    return int(links)


def _memberships(groups: Groups) -> _Memberships:
    """Count each group's distinct members, and list each member's groups."""
    member = groups.members
    group = groups.owners
    hashes = mix(np.arange(groups.total))
    count = member.max() + 1
    sizes = np.zeros(groups.total, np.intp)
    layers = []  # layer n has each member's nth group, or −1
    tables = []
    while len(member):  # peeling off one group of each member is quicker than sorting
        layer = np.full(count, -1)
        layer[member] = group
        layers.append(layer)
        holders = np.flatnonzero(layer >= 0)
        sizes += np.bincount(layer[holders], minlength=groups.total)
        tables.append(np.stack([hashes[each[holders]] for each in layers]))
        left = layer[member] != group
        member = member[left]
        group = group[left]
    return _Memberships(sizes, tables)


def _subsets(tables: list[Keys], size: int) -> tuple[Keys, Ints]:
    """Return the sorted hashes of the sets of `size` groups that share members, and how many."""
    # Each set is listed once for a member: by the table whose last row is the set's last group.
    sums = [
        table[[*rows, -1]].sum(axis=0)
        for table in tables
        for rows in combinations(range(len(table) - 1), size - 1)
    ]
    return np.unique(np.concatenate(sums), return_counts=True)


class _Kinds(NamedTuple):
    """Members of exactly the same groups are of one kind."""

    groups: Groups  # with kinds in place of members
    counts: Ints  # of each kind's members; 0 for the kind that is in no group


def _links_by_kinds(items: Groups, agents: Groups) -> int:
    """Count for each kind of item at once, and visit a large group once for all its members."""
    agent_kinds = _kinds(agents)
    item_kinds = agent_kinds if items is agents else _kinds(items)
    groups_of_kind = Groups.from_pairs(
        item_kinds.groups.members, item_kinds.groups.owners, len(item_kinds.counts)
    )
    is_large = (agent_kinds.groups.sizes > LARGE_GROUP)[groups_of_kind.members]
    large = groups_of_kind.where(is_large)
    small = groups_of_kind.where(~is_large)

    links = -int(item_kinds.counts.sum())  # each item's pair with its own agent is counted below
    uncounted = agent_kinds.counts.copy()
    for kinds in positions_by_key(large.hashes()):  # these are in the same large groups
        in_large = distinct(agent_kinds.groups.take(large.row(kinds[0])).members)
        links += int(item_kinds.counts[kinds].sum()) * int(agent_kinds.counts[in_large].sum())
        uncounted[in_large] = 0
        for item, agent in _two_steps(small.take(kinds), agent_kinds.groups):
            links += int(item_kinds.counts[kinds[item]] @ uncounted[agent])
        uncounted[in_large] = agent_kinds.counts[in_large]
    return links


def _kinds(groups: Groups) -> _Kinds:
    """Merge the members that are in the same groups."""
    hashes = np.zeros(int(groups.members.max()) + 1, np.uint64)
    np.add.at(hashes, groups.members, mix(np.arange(groups.total))[groups.owners])
    kind_hashes, kind, counts = np.unique(hashes, return_inverse=True, return_counts=True)
    return _Kinds(groups.relabeled(kind), np.where(kind_hashes == 0, 0, counts))


def _two_steps(first: Groups, second: Groups) -> Iterator[tuple[Ints, Ints]]:
    """Yield, in portions, the distinct (i, k) with k in second[j] for some j in first[i]."""
    pairs_before = offsets_of(second.sizes[first.members])[first.offsets[:-1]]
    for rows in positions_by_key(pairs_before // PAIRS_AT_ONCE):
        portion = first.take(rows)
        reached = second.take(portion.members)
        row, end = distinct_pairs(np.repeat(portion.owners, reached.sizes), reached.members)
        yield rows[row], end
