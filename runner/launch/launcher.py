"""Run a program as rank 0 of a job, starting the ranks if need be."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from typing import Generic, TypeVar

from cpgd.comm.transport.world import World
from cpgd.runner.errors import RunError
from cpgd.scenarios.files.errors import InputError, counted

from . import signals
from .heap import pages_reused
from .local.cores import cores
from .local.job import Job

T = TypeVar("T")

ONE_PER_AGENT = 32  # up to so many agents get a rank each by default
MAX_LOCAL_RANKS = 256  # or one per core, if that is more


def one_by_default(ranks: int | None, world: World | None) -> int | None:
    """Stay in this process, unless ranks were asked for or are running already."""
    return 1 if ranks is None and world is None else ranks


@contextmanager
def started_early(ranks: int | None) -> Iterator[Job | None]:
    """Start the ranks of a large problem, so that they get ready while it is being read."""
    if ranks is None:
        ranks = cores()
    job = None
    try:
        if 1 < ranks <= cores():
            with suppress(InputError, OSError):  # the `Launcher` meets it again, in its turn
                job = Job(ranks)
                job.start()
        # Only a process that starts ranks gives the kept pages back afterward.
        with pages_reused() if job else nullcontext():
            yield job
    finally:
        if job:
            job.close()


class Launcher(Generic[T]):
    """The ranks that a command will use. Creating it refuses any that cannot be had."""

    def __init__(
        self,
        world: World | None,
        ranks: int | None,
        agents: int,
        *,
        centralized: bool = False,
        early: Job | None = None,
        by_areas: bool = False,
    ) -> None:
        if world and ranks not in (None, world.size):
            raise InputError(f"{ranks} ranks were asked for in a job of {world.size}; drop -n")
        ranks = world.size if world else ranks
        if ranks is None:
            ranks = agents if agents <= ONE_PER_AGENT else min(cores(), agents)
        if not 1 <= ranks <= agents:
            noun = "area" if by_areas else "agent"
            raise InputError(
                f"{ranks:,} ranks for {counted(agents, noun)}: every rank needs an "
                f"{noun}, so use from 1 to {agents:,}"
            )
        self.ranks = 1 if centralized else ranks
        self.world = world or (World() if self.ranks == 1 else None)
        if self.world is None:
            most = max(MAX_LOCAL_RANKS, cores())
            if ranks > most:
                raise InputError(f"cpgd starts at most {most} ranks here; for more, use mpirun")
            self.job = early if early and early.ranks == ranks else Job(ranks)

    def run(self, make_program: Callable[[], Callable[[World], T]]) -> T:
        """Run a function of the world on rank 0, and return its answer.

        The program must pickle. It is made here, so that this process need not keep it.
        """
        if self.world:
            on_signal = signals.insist if self.world.size == 1 else None
            with signals.handled(on_signal):
                return make_program()(self.world)
        try:
            with closing(self.job):
                answer: T = self.job.run(make_program)
                return answer
        except OSError as error:
            cause = f"{error.strerror} ({error.filename or tempfile.gettempdir()})"
            raise RunError(f"the ranks could not be started: {cause}") from None
