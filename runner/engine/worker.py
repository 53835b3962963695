"""A rank's part in the runs that rank 0 hands out."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from cpgd.agents.shard.shard import Shard
from cpgd.comm.transport.world import World

from .config import RunConfig
from .failure import explain, fail
from .loop import Loop, Root
from .memory import FIRST_SOLVE, Handover, Memory
from .outcome import Outcome


class Release(NamedTuple):
    """Rank 0's last word to a worker."""

    answer: Any


@contextmanager
def guarded(world: World, config: RunConfig, shard: Shard) -> Iterator[None]:
    """Turn any error into one message that ends the whole job."""
    try:
        # A diverging run overflows, and the loop reports that as its status.
        with np.errstate(all="ignore"):
            yield
    except BaseException as error:
        if world.size == 1 and isinstance(error, KeyboardInterrupt):
            raise
        fail(world, explain(error, world, shard), config.error_file)


def run_shard(
    world: World,
    config: RunConfig,
    shard: Shard,
    root: Root | None = None,
    memory: Memory | None = None,
    handover: Handover = FIRST_SOLVE,
) -> Outcome | None:
    """Take part in a run. Rank 0 gets its outcome."""
    world.timeout = config.timeout
    with guarded(world, config, shard):
        loop = Loop(world, config, shard, root, memory, handover)
        outcome = loop.outcome(loop.iterate())
    world.close_exchanges()
    world.timeout = np.inf  # between runs, rank 0 may read, solve or write for any time
    return outcome


def serve(world: World, resident: Callable[[Any], object] | None = None) -> Any:
    """Work until released, and return rank 0's parting answer.

    An assignment is a run and a shard of it, a program, or else an order for the `resident`.
    """
    while True:
        try:
            assignment: Any = world.scatter(None)
        except BaseException as error:
            fail(world, explain(error, world, None), None)
        if isinstance(assignment, Release):
            return assignment.answer
        if resident:
            resident(assignment)
        elif callable(assignment):
            assignment(world)
        else:
            run_shard(world, *assignment)


def release_workers(world: World, answer: Any = None) -> None:
    world.scatter(iter([Release(answer)] * world.size))
