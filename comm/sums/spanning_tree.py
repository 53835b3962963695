"""Sums and maxima that travel up and down a spanning tree, as under `coordination: neighbors`.

No coordinator takes part, so nothing counts as a reduction. The rounds and the messages that the
sums take count instead.
"""

from collections.abc import Sequence

import numpy as np

from cpgd.comm.arrays import Floats, Ints
from cpgd.comm.counters import Traffic
from cpgd.comm.links.adjacency import Adjacency
from cpgd.comm.links.layer import LinkLayer
from cpgd.comm.links.waiting import Clocks
from cpgd.comm.transport.exchange import Exchange
from cpgd.comm.transport.world import Totals, World

from .election import MESSAGE_SIZE, build_tree


class TreeSums:
    def __init__(self, world: World, layer: LinkLayer, adjacency: Adjacency) -> None:
        self._world, self._counters, self._adjacency = world, layer.counters, adjacency
        # The tree's messages are always waited for, whatever becomes of the method's own.
        self._method_waits = layer.clocks is not None
        self._clocks = layer.clocks
        if layer.faults.can_fail_to_deliver and not self._clocks:
            self._clocks = Clocks(world, layer.faults, adjacency)
        self.can_piggyback = not layer.faults.distorting  # whether the method's messages all arrive

        self._tree = tree = build_tree(world, adjacency)
        self.height = tree.height
        self._tree_links = len(tree.from_children.links) + len(tree.from_parents.links)
        for _ in range(tree.rounds):
            self.count_round(MESSAGE_SIZE)

    def __call__(self, sums: Sequence[float] = (), maxima: Sequence[float] = ()) -> Totals:
        """Return the sums and the maxima. The method pauses for the 2·height rounds they take."""
        if not self._counters.measuring_only:
            self._count_trip(len(sums) + len(maxima))
        return self._combine(sums, maxima)

    def piggyback(self, sums: Sequence[float], maxima: Sequence[float]) -> Totals:
        """Send them inside the method's own messages, which costs numbers but no rounds.

        The totals are returned at once, but the caller must not use them for 2·height rounds.
        """
        self._counters.numbers += self._tree_links * (len(sums) + len(maxima))
        return self._combine(sums, maxima)

    def count_round(self, sizes: Ints | int) -> None:
        """Count a pause of one round, in which every link carries a message of so many numbers."""
        if self._counters.measuring_only or self.height == 0:
            return
        links = len(self._adjacency.links)
        if self._clocks:
            self._wait_for(self._clocks, [np.arange(links)], sizes)
        else:
            self._counters.add(Traffic(links, 0, int(np.broadcast_to(sizes, links).sum())))
            self._counters.paused += 1

    def _combine(self, sums: Sequence[float], maxima: Sequence[float]) -> Totals:
        world, tree = self._world, self._tree
        values, cut = np.array([*sums, *maxima], float), len(sums)
        for row in world.receive(tree.child_ranks, len(values)):
            values[:cut] += row[:cut]
            np.maximum(values[cut:], row[cut:], out=values[cut:])
        if tree.parent_ranks:
            world.send(tree.parent_ranks, values)
            (values,) = world.receive(tree.parent_ranks, len(values))
        world.send(tree.child_ranks, values)
        return values[:cut].tolist(), values[cut:].tolist()

    def _count_trip(self, size: int) -> None:
        """Count the way of so many numbers to the root and back, one level in each step."""
        if not self._clocks:
            self._counters.add(Traffic(self._tree_links, 0, self._tree_links * size))
            self._counters.paused += 2 * self.height
            return
        up, down = self._tree.from_children, self._tree.from_parents
        depths = range(1, self.height + 1)
        steps = [up.links[up.depth == depth] for depth in reversed(depths)]
        steps += [down.links[down.depth == depth] for depth in depths]
        self._wait_for(self._clocks, steps, size)

    def _wait_for(self, clocks: Clocks, steps: list[Ints], sizes: Ints | int) -> None:
        """Count the messages and the time of some steps, each on the links that it lists."""
        counters = self._counters
        if not self._method_waits:
            clocks.times[:] = counters.time
        for links in steps:
            counters.add(clocks.wait_for(links, least_rounds=0).traffic(sizes))
        if self._method_waits:
            counters.paused += len(steps)
        else:  # the method keeps one time for all agents, and goes on when the last of them can
            _, (latest,) = self._combine((), [clocks.times.max()])
            counters.paused += int(latest) - counters.time


class CountedExchange:
    """An exchange of true values that steers the run, so that each use counts as a round."""

    def __init__(self, exchange: Exchange, tree: TreeSums, sizes: Ints) -> None:
        """`sizes` has the numbers that each link carries."""
        self._exchange, self._tree, self._sizes = exchange, tree, sizes
        self.view = exchange.view

    def share(self, values: Floats) -> Floats:
        self._exchange.share(values)
        self._tree.count_round(self._sizes)
        return self.view
