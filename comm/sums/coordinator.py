"""Global sums and maxima that steer a run, taken by a coordinator and counted as reductions."""

from collections.abc import Sequence
from typing import Protocol

from cpgd.comm.counters import Counters
from cpgd.comm.transport.world import Totals, World


class Reduce(Protocol):
    def __call__(self, sums: Sequence[float] = (), maxima: Sequence[float] = ()) -> Totals:
        """Return the sums and the maxima over all ranks. Every rank must make the call."""


class Coordinator:
    def __init__(self, world: World, counters: Counters) -> None:
        self._world, self._counters = world, counters

    def __call__(self, sums: Sequence[float] = (), maxima: Sequence[float] = ()) -> Totals:
        if not self._counters.measuring_only:
            self._counters.reductions += 1
        return self._world.allreduce(sums, maxima)
