"""A solver's ranks: this process, the job that it is rank 0 of, or a job that it starts."""

import os
from contextlib import ExitStack, nullcontext, suppress

from cpgd.comm.transport.world import World
from cpgd.runner.engine.outcome import Outcome
from cpgd.runner.errors import RunError
from cpgd.runner.launch import signals
from cpgd.runner.launch.local.job import Job

from . import pipes
from .resident import Order, Resident


class Joined:
    """The other ranks of the world, if it has any, `serve` with a resident of their own."""

    def __init__(self, world: World) -> None:
        self.ranks, self._world, self._resident = world.size, world, Resident(world)

    def run(self, orders: list[Order]) -> Outcome:
        with signals.handled() if self.ranks > 1 else nullcontext():
            outcome = self._resident(self._world.scatter(reversed(orders)))
        assert outcome
        return outcome

    def close(self) -> None:
        self._resident.close()


class Started:
    def __init__(self, job: Job) -> None:
        self.ranks, self._job, self._busy = job.ranks, job, False
        self._pipes: list[int] = []
        self._held = ExitStack()
        self._held.callback(job.close)
        try:
            for name in (pipes.ANSWERS, *map(pipes.orders, range(job.ranks))):
                os.mkfifo(job.mailbox / name)
                # Open both ways, it neither waits for the rank nor loses what is sent early.
                self._pipes.append(os.open(job.mailbox / name, os.O_RDWR | os.O_NONBLOCK))
                self._held.callback(os.close, self._pipes[-1])
            self._process = job.hand_over(pipes.Residence(str(job.mailbox)))
        except OSError as error:
            self._held.close()
            raise RunError(f"the ranks could not be started: {error}") from None

    def _alive(self) -> bool:
        return self._process.poll() is None

    def run(self, orders: list[Order]) -> Outcome:
        if not self._pipes:
            raise RunError("the solver's ranks have ended; make a new Solver")
        self._busy = True
        try:
            for pipe, order in zip(self._pipes[1:], orders, strict=True):
                pipes.send(pipe, order, self._alive)
            outcome: Outcome = pipes.receive(self._pipes[0], self._alive)
        except BaseException as error:
            failure = self._job.failure() if isinstance(error, EOFError) else error
            self.close()
            raise failure from None
        self._busy = False
        return outcome

    def close(self) -> None:
        with self._held:
            if self._pipes and not self._busy:
                with suppress(EOFError):
                    for pipe in self._pipes[1:]:
                        pipes.send(pipe, None, self._alive)
            if self._pipes:
                self._job.end(patience=0 if self._busy else 30)
            self._pipes = []
