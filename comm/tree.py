"""Sums and maxima that travel up and down a spanning tree, on neighbors' messages alone."""

from collections.abc import Sequence

import numpy as np

from .adjacency import Adjacency
from .arrays import Floats, Ints, distinct
from .exchange import Exchange, Halo
from .links import Faults
from .waiting import Clocks
from .world import Reducer, Totals, World

DEPTHS = 2.0**24


class Tree(Reducer):
    """The agents of one connected part build it, and charge all its traffic to the `protocol`.

    A rank speaks for its agents through the one that is nearest the root, so with an agent on
    each rank, MPI carries the very messages that are counted.
    """

    def __init__(
        self, world: World, adjacency: Adjacency, protocol: Exchange, faults: Faults
    ) -> None:
        super().__init__(world)
        self._adjacency, self._protocol = adjacency, protocol
        self._clocks = protocol.clocks
        if faults.hindering and not self._clocks:
            self._clocks = Clocks(world, faults, adjacency)
        self.reliable = not faults.distorting  # whether the method's own messages all arrive
        exchange = world.exchange(adjacency.halo, 3, protocol=True)
        depth, self.height, rounds = self._elect(exchange)
        self._join(exchange, depth)
        for _ in range(rounds + 1 if self.height else 0):
            self.charge_round(3)

    def _elect(self, exchange: Exchange) -> tuple[Floats, int, int]:
        """Flood the least id, as in Peleg's election. Return the depths, the height and the rounds.

        Each agent passes on its leader and depth, the greatest depth that it has heard of under
        that leader, and the round in which all is done. A leader sets that round once news from
        one level deeper is overdue.
        """
        near, rounds = self._adjacency, 0
        key, farthest, done = exchange.own.T
        key[:] = near.own * DEPTHS
        while not 0 < done.max() <= rounds:
            exchange.swap()
            rounds, heard = rounds + 1, exchange.view[near.source]
            best = -near.most(-key, -1 - heard[:, 0])
            leader, depth = np.divmod(best, DEPTHS)
            same = heard[:, 0] // DEPTHS == leader[near.target]
            kept = np.maximum(depth, farthest * (key // DEPTHS == leader))
            key[:], farthest[:] = best, near.most(kept, heard[:, 1] * same)
            done[:] = near.most(done, heard[:, 2])
            ending = (depth == 0) & (done == 0) & (rounds >= 2 * farthest + 2)
            done[ending] = rounds + farthest[ending]
        return key % DEPTHS, int(farthest.max()), rounds

    def _join(self, exchange: Exchange, depth: Floats) -> None:
        """Each agent takes the least of its neighbors one level up as its parent, and says so."""
        near, rank = self._adjacency, self.world.rank
        level = exchange.view[near.source, 0] % DEPTHS  # which the last round left unchanged
        above = np.flatnonzero(level == depth[near.target] - 1)
        down = above[np.unique(near.target[above], return_index=True)[1]]
        exchange.own[:], speaker = -1, int(depth.argmin())
        exchange.own[near.target[down], 1], exchange.own[speaker, 2] = near.senders[down], 1
        exchange.swap()
        _, parent, speaks = exchange.view[near.source].T
        up = np.flatnonzero(parent == near.own[near.target])
        self._parent = near.ranks[down[near.target[down] == speaker]].tolist()
        ranks = near.ranks[up[speaks[up] == 1]]
        self._children = distinct(ranks[ranks != rank]).tolist()
        self._edges = len(up) + len(down)
        self._levels = up, level[up], down, depth[near.target[down]]

    def __call__(self, sums: Sequence[float] = (), maxima: Sequence[float] = ()) -> Totals:
        """The method waits while they travel."""
        if self.counting:
            self._pause(len(sums) + len(maxima))
        return self._reduce(sums, maxima)

    def ride(self, sums: Sequence[float], maxima: Sequence[float]) -> Totals:
        """They go along in the method's messages, so no one may use them for 2·height rounds."""
        self._protocol.tally[2] += self._edges * (len(sums) + len(maxima))
        return self._reduce(sums, maxima)

    def _reduce(self, sums: Sequence[float], maxima: Sequence[float]) -> Totals:
        values, cut = np.array([*sums, *maxima], float), len(sums)
        for row in self.world.receive(self._children, len(values)):
            values[:cut] += row[:cut]
            np.maximum(values[cut:], row[cut:], out=values[cut:])
        if self._parent:
            self.world.send(self._parent, values)
            (values,) = self.world.receive(self._parent, len(values))
        self.world.send(self._children, values)
        return values[:cut].tolist(), values[cut:].tolist()

    def _pause(self, numbers: int) -> None:
        if not self._clocks:
            self._protocol.tally += self._edges, 0, self._edges * numbers
            self._protocol.paused += 2 * self.height
            return
        up, up_level, down, down_level = self._levels
        levels = range(1, self.height + 1)
        steps = [up[up_level == n] for n in reversed(levels)] + [
            down[down_level == n] for n in levels
        ]
        self._wait_for(steps, numbers)

    def charge_round(self, numbers: Ints | int) -> None:
        """Count a round over all links, beside the method's own, that carries so many on each."""
        links = len(self._adjacency.links)
        if not (self.counting and self.height):
            return
        if self._clocks:
            self._wait_for([np.arange(links)], numbers)
        else:
            self._protocol.tally += links, 0, np.broadcast_to(numbers, links).sum()
            self._protocol.paused += 1

    def _wait_for(self, steps: list[Ints], numbers: Ints | int) -> None:
        clocks, protocol = self._clocks, self._protocol
        assert clocks
        if not protocol.clocks:
            clocks.times[:] = protocol.time
        for chosen in steps:
            protocol.tally += clocks.tick(chosen, 0).tally(numbers)
        if protocol.clocks:
            protocol.paused += len(steps)
        else:  # a method that keeps one time for all goes on when the last agent can
            protocol.paused += int(self._reduce((), [clocks.times.max()])[1][0]) - protocol.time


class Charged(Exchange):
    """True values that steer a run, so that their rounds count."""

    def __init__(self, true: Exchange, tree: Tree, numbers: Ints) -> None:
        super().__init__(Halo(0, 0, [], []))
        self.buffer, self.own, self.view = true.buffer, true.own, true.view
        self._true, self._tree, self._numbers = true, tree, numbers

    def swap(self) -> None:
        self._true.swap()
        self._tree.charge_round(self._numbers)
