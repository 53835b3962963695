"""Values that are under way on links with delay."""

import numpy as np

from .arrays import Bools, Floats, Ints
from .field import Field


class Late:
    """For each slot, a ring with a place for every round in which a value may still be due."""

    def __init__(self, keys: Ints, delay: int, shape: tuple[int, ...]) -> None:
        self._keys, self._span = keys, delay + 1
        self._sent_in = np.zeros(len(keys))  # the round of the newest value that has arrived
        self._pending = np.zeros((len(keys), self._span, *shape))
        self._pending_sent_in = np.zeros((len(keys), self._span))

    def fields(self, name: str) -> dict[str, Field]:
        arrays = self._sent_in, self._pending, self._pending_sent_in
        parts = zip(("sent_in", "pending", "pending_sent_in"), arrays, strict=True)
        return {f"{name}.{part}": Field(array, self._keys) for part, array in parts}

    def post(self, slots: Ints, values: Floats, round: int, delay: Ints) -> None:
        at = slots, (round + delay) % self._span
        self._pending[at], self._pending_sent_in[at] = values, round

    def due(self, round: int) -> tuple[Bools, Floats]:
        """Return which slots get a value that is newer than their last, and a value for each."""
        now = round % self._span
        newer = self._pending_sent_in[:, now] > self._sent_in
        np.maximum(self._sent_in, self._pending_sent_in[:, now], out=self._sent_in)
        return newer, self._pending[:, now]

    def drop(self) -> None:
        self._pending_sent_in[:] = 0
