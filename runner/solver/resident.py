"""A rank that keeps its shard, its factors and its state from one solve to the next."""

from typing import Any, NamedTuple

from cpgd.agents.shard.warm import Handover, Memory, Warm
from cpgd.comm.world import World
from cpgd.runner.engine.config import Outcome, RunConfig
from cpgd.runner.engine.worker import run_shard

from .difference import Difference, applied

# A controller's next step comes soon, and a rank that napped would be milliseconds late for it.
ALERT = 0.25  # seconds


class Order(NamedTuple):
    ranks: int  # the first so many take part
    config: RunConfig
    change: Difference  # to the shard
    warm: Warm | bool  # a start, or else whether to go on from the rank's own
    rescale: bool  # whether the coefficients have changed
    handover: Handover


class Resident:
    def __init__(self, world: World) -> None:
        world.alert_seconds = ALERT
        self._all, self._ranks = world, world.size
        self._world: World | None = world
        self._shard: Any = None
        self._memory = Memory()

    def __call__(self, order: Order) -> Outcome | None:
        if order.ranks != self._ranks:
            self.close()
            self._ranks, self._world = order.ranks, self._all.first(order.ranks)
        self._shard, memory = applied(self._shard, order.change), self._memory
        if order.warm is not True:
            memory.warm = order.warm or None
        memory.handover = order.handover
        if not order.handover.goes_on:
            memory.ended = None
        if order.rescale:
            memory.weights, memory.ratio = None, 1.0
        if self._world is None:
            return None
        shard = self._shard._replace(warm=memory.warm)
        return run_shard(self._world, order.config, shard, memory=memory)

    def close(self) -> None:
        if self._world and self._world is not self._all:
            self._world.close()
