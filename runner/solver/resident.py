"""A rank that keeps its shard, its factors and its state from one solve to the next."""

from typing import NamedTuple

from cpgd.agents.shard.shard import Shard
from cpgd.agents.shard.warm_start import WarmStart
from cpgd.comm.transport.world import World
from cpgd.runner.engine.config import RunConfig
from cpgd.runner.engine.memory import Handover, Memory
from cpgd.runner.engine.outcome import Outcome
from cpgd.runner.engine.worker import run_shard

from .difference import Difference, applied

# A rank polls this long for its next order before it begins to sleep between polls. In a control
# loop that order comes soon, and a sleeping rank would be milliseconds late for it.
ALERT = 0.25  # seconds


class Order(NamedTuple):
    """What one rank is told for one solve."""

    ranks: int  # how many take part, from rank 0 on
    config: RunConfig
    change: Difference  # to the shard
    keeps_start: bool  # whether the rank starts from the end of its last solve
    start: WarmStart | None  # where it starts otherwise; None for a cold start
    rescale: bool  # whether the coefficients have changed
    handover: Handover


class Resident:
    def __init__(self, world: World) -> None:
        world.alert_seconds = ALERT
        self._all = world
        self._ranks = world.size  # how many of them take part
        self._world: World | None = world  # of those, if this rank is one
        self._shard: Shard | None = None
        self._memory = Memory()

    def __call__(self, order: Order) -> Outcome | None:
        """Carry out one solve. Only rank 0 gets its outcome."""
        if order.ranks != self._ranks:
            self.close()
            self._ranks = order.ranks
            self._world = self._all.first(order.ranks)
        self._shard = applied(self._shard, order.change)
        memory = self._memory
        if not order.keeps_start:
            memory.warm_start = order.start
        if not order.handover.goes_on:
            memory.last_solve = None
        if order.rescale:
            memory.cache.metric = None
            memory.residual_ratio = 1.0
        if self._world is None:
            return None
        assert self._shard
        shard = self._shard._replace(warm=memory.warm_start)
        return run_shard(self._world, order.config, shard, memory=memory, handover=order.handover)

    def close(self) -> None:
        if self._world and self._world is not self._all:
            self._world.close()
