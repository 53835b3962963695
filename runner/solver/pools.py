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


class JoinedPool:
    """This process is rank 0. Any other ranks wait in `worker.serve`, each with its `Resident`."""

    def __init__(self, world: World) -> None:
        self.ranks = world.size
        self._world = world
        self._resident = Resident(world)

    def run(self, orders: list[Order]) -> Outcome:
        with signals.handled() if self.ranks > 1 else nullcontext():
            outcome = self._resident(self._world.scatter(reversed(orders)))
        assert outcome
        return outcome

    def close(self) -> None:
        self._resident.close()


class StartedPool:
    """The ranks of a job of its own, which get their orders through named pipes."""

    def __init__(self, job: Job) -> None:
        self.ranks = job.ranks
        self._job = job
        self._busy = False  # whether orders are out that have had no answer
        self._inboxes: list[int] = []  # a pipe to each rank, for as long as the ranks live
        self._held = ExitStack()
        self._held.callback(job.close)
        try:
            self._answers = self._open(pipes.ANSWERS)
            self._inboxes = [self._open(pipes.orders(rank)) for rank in range(job.ranks)]
            self._process = job.hand_over(pipes.WorkerLoop(str(job.mailbox)))
        except OSError as error:
            self._held.close()
            raise RunError(f"the ranks could not be started: {error}") from None

    def _open(self, name: str) -> int:
        path = self._job.mailbox / name
        os.mkfifo(path)
        # Open both ways, it neither waits for the rank nor loses what is sent early.
        pipe = os.open(path, os.O_RDWR | os.O_NONBLOCK)
        self._held.callback(os.close, pipe)
        return pipe

    def _alive(self) -> bool:
        return self._process.poll() is None

    def run(self, orders: list[Order]) -> Outcome:
        if not self._inboxes:
            raise RunError("the solver's ranks have ended; make a new Solver")
        self._busy = True
        try:
            for pipe, order in zip(self._inboxes, orders, strict=True):
                pipes.send(pipe, order, self._alive)
            outcome: Outcome = pipes.receive(self._answers, self._alive)
        except BaseException as error:
            failure = self._job.failure() if isinstance(error, EOFError) else error
            self.close()
            raise failure from None
        self._busy = False
        return outcome

    def close(self) -> None:
        with self._held:
            if self._inboxes and not self._busy:
                with suppress(EOFError):
                    for pipe in self._inboxes:
                        pipes.send(pipe, None, self._alive)
            if self._inboxes:
                self._job.end(patience=0 if self._busy else 30)
            self._inboxes = []
