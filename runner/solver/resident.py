"""A rank that keeps its shard, its factors and its state from one solve to the next."""

from typing import Any, NamedTuple

from cpgd.agents.shard.warm_start import WarmStart
from cpgd.comm.transport.world import World
from cpgd.runner.engine.config import RunConfig
from cpgd.runner.engine.memory import Handover, Memory
from cpgd.runner.engine.outcome import Outcome
from cpgd.runner.engine.worker import run_shard

from .difference import Difference, applied

# A controller's next step comes soon, and a rank that napped would be milliseconds late for it.
ALERT = 0.25  # seconds


class Order(NamedTuple):
    ranks: int  # the first so many take part
    config: RunConfig
    change: Difference  # to the shard
    warm: WarmStart | bool  # a start, or else whether to go on from the rank's own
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
            memory.warm_start = order.warm or None
        if not order.handover.goes_on:
            memory.last_solve = None
        if order.rescale:
            memory.cache.metric, memory.residual_ratio = None, 1.0
        if self._world is None:
            return None
        shard = self._shard._replace(warm=memory.warm_start)
        return run_shard(self._world, order.config, shard, memory=memory, handover=order.handover)

    def close(self) -> None:
        if self._world and self._world is not self._all:
            self._world.close()
