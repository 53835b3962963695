"""The agents of a connected network build a spanning tree, by messages to their neighbors alone."""

from typing import NamedTuple

import numpy as np

from cpgd.comm.arrays import Floats, Ints, distinct
from cpgd.comm.links.adjacency import Adjacency
from cpgd.comm.transport.exchange import Exchange
from cpgd.comm.transport.world import World

MESSAGE_SIZE = 3  # numbers, on every link in every round
# An agent's leader and its depth travel as one number, leader·DEPTHS + depth, which compares by
# the leader first.
DEPTHS = 2.0**24


class TreeLinks(NamedTuple):
    """Some of the tree's links into this rank's agents."""

    links: Ints  # their numbers in the adjacency
    depth: Floats  # of each one's end that is farther from the root


class Tree(NamedTuple):
    """A spanning tree, as one rank knows it.

    A rank speaks for all its agents through the one that is nearest the root. So the ranks form a
    tree too, and with an agent on each rank it is the same tree.
    """

    height: int
    rounds: int  # that it took to build
    from_children: TreeLinks
    from_parents: TreeLinks
    parent_ranks: list[int]  # one, or none for the root's rank
    child_ranks: list[int]


def build_tree(world: World, adjacency: Adjacency) -> Tree:
    """Each agent takes the least of its neighbors one level up as its parent, and tells it so."""
    exchange = world.exchange(adjacency.halo, MESSAGE_SIZE, protocol=True)
    depth, height, rounds = _elect_root(adjacency, exchange)
    target = adjacency.target

    sender_depth = exchange.view[adjacency.source, 0] % DEPTHS  # the last round changed none
    from_above = np.flatnonzero(sender_depth == depth[target] - 1)
    from_parents = from_above[np.unique(target[from_above], return_index=True)[1]]

    speaker = int(depth.argmin())
    exchange.own[:] = -1
    _, own_parent, own_speaks = exchange.own.T
    own_parent[target[from_parents]] = adjacency.senders[from_parents]
    own_speaks[speaker] = 1
    exchange.swap()
    _, parent_of_sender, sender_speaks = exchange.view[adjacency.source].T
    from_children = np.flatnonzero(parent_of_sender == adjacency.own[target])

    into_speaker = from_parents[target[from_parents] == speaker]
    speaking_ranks = adjacency.sender_ranks[from_children[sender_speaks[from_children] == 1]]
    return Tree(
        height=height,
        rounds=rounds + 1,
        from_children=TreeLinks(from_children, sender_depth[from_children]),
        from_parents=TreeLinks(from_parents, depth[target[from_parents]]),
        parent_ranks=adjacency.sender_ranks[into_speaker].tolist(),
        child_ranks=distinct(speaking_ranks[speaking_ranks != world.rank]).tolist(),
    )


def _elect_root(adjacency: Adjacency, exchange: Exchange) -> tuple[Floats, int, int]:
    """Flood the least id, as in Peleg's election. Return the depths, the height and the rounds.

    Each agent passes on three numbers: its leader with its depth, the greatest depth that it has
    heard of under that leader, and the round in which all is done. A leader sets that round once
    news from one level deeper is overdue.
    """
    claim, greatest_depth, last_round = exchange.own.T
    claim[:] = adjacency.own * DEPTHS
    rounds = 0
    while not 0 < last_round.max() <= rounds:
        exchange.swap()
        rounds += 1
        heard_claim, heard_depth, heard_last_round = exchange.view[adjacency.source].T

        best_claim = -adjacency.largest(-claim, -(heard_claim + 1))
        leader, depth = np.divmod(best_claim, DEPTHS)
        keeps_leader = claim // DEPTHS == leader
        sender_agrees = heard_claim // DEPTHS == leader[adjacency.target]
        known_depth = np.maximum(depth, greatest_depth * keeps_leader)
        claim[:] = best_claim
        greatest_depth[:] = adjacency.largest(known_depth, heard_depth * sender_agrees)

        last_round[:] = adjacency.largest(last_round, heard_last_round)
        is_sure = (depth == 0) & (last_round == 0) & (rounds >= 2 * greatest_depth + 2)
        last_round[is_sure] = rounds + greatest_depth[is_sure]
    return claim % DEPTHS, int(greatest_depth.max()), rounds
