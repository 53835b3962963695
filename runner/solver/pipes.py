"""Named pipes between a solver and the ranks that it started. Waiting on one takes no core."""

import os
import pickle
import select
from collections.abc import Callable
from typing import Any

from cpgd.comm.transport.pickling import packed
from cpgd.comm.transport.world import World

from .resident import Resident

ANSWERS = "answers"
HEADER = 8  # bytes, for the length
POLL_MILLISECONDS = 500  # between looks at whether the other side is alive


def orders(rank: int) -> str:
    """Return the name of the pipe that brings a rank its orders."""
    return f"orders-{rank}"


def _wait(pipe: int, event: int, alive: Callable[[], bool]) -> None:
    watch = select.poll()
    watch.register(pipe, event)
    while not watch.poll(POLL_MILLISECONDS):
        if not alive():
            raise EOFError


def send(pipe: int, value: object, alive: Callable[[], bool] = lambda: True) -> None:
    data = packed(value)
    rest = memoryview(len(data).to_bytes(HEADER) + data)
    while rest:
        _wait(pipe, select.POLLOUT, alive)
        rest = rest[os.write(pipe, rest) :]


def receive(pipe: int, alive: Callable[[], bool] = lambda: True) -> Any:
    """Wait for the next value. Raise `EOFError` if the other side has gone."""

    def read(count: int) -> bytearray:
        data = bytearray()
        while len(data) < count:
            try:
                piece = os.read(pipe, min(count - len(data), 2**16))
            except BlockingIOError:
                _wait(pipe, select.POLLIN, alive)
                continue
            if not piece:
                raise EOFError
            data += piece
        return data

    return pickle.loads(read(int.from_bytes(read(HEADER))))


class WorkerLoop:
    """The program of the started ranks: carry out orders until None comes."""

    def __init__(self, mailbox: str) -> None:
        self._mailbox = mailbox

    def __call__(self, world: World) -> None:
        # Only rank 0 is given the program, so it passes it on.
        serve = world.scatter(iter([self.serve] * world.size))
        serve(world)

    def serve(self, world: World) -> None:
        resident = Resident(world)
        try:
            inbox = self._open(orders(world.rank), os.O_RDONLY)
            outbox = self._open(ANSWERS, os.O_WRONLY)
            while order := receive(inbox):
                if outcome := resident(order):
                    send(outbox, outcome)
        except (EOFError, OSError):  # the solver's process has gone, perhaps amid its orders
            os._exit(1)
        resident.close()

    def _open(self, name: str, mode: int) -> int:
        return os.open(os.path.join(self._mailbox, name), mode | os.O_NONBLOCK)
