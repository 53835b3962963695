"""Messages that are under way. A receiver takes the newest that is due, and drops older ones."""

import numpy as np

from cpgd.comm.arrays import Bools, Floats, Ints
from cpgd.comm.state import Field


class DelayRing:
    """For values of one shape. A *slot* is where one receiver gets one value, round after round.

    Each slot has a key, which names it in a checkpoint, and a ring with a cell for every delay.
    Rounds count from 1, since 0 marks an empty cell. `take_due` must be called in every round.
    """

    def __init__(self, keys: Ints, longest_delay: int, shape: tuple[int, ...]) -> None:
        self._keys = keys
        self._cells = longest_delay + 1
        self._pending = np.zeros((len(keys), self._cells, *shape))
        self._pending_sent_in = np.zeros((len(keys), self._cells))
        self._newest_sent_in = np.zeros(len(keys))  # of the values that have arrived

    def post(self, slots: Ints, values: Floats, round: int, delay: Ints | int) -> None:
        """Take values that are sent in this round."""
        due = (round + delay) % self._cells
        self._pending[slots, due] = values
        self._pending_sent_in[slots, due] = round

    def take_due(self, round: int) -> tuple[Bools, Floats]:
        """Return which slots get a value newer than their last, and a view of all values."""
        now = round % self._cells
        sent_in = self._pending_sent_in[:, now]
        is_newer = sent_in > self._newest_sent_in
        np.maximum(self._newest_sent_in, sent_in, out=self._newest_sent_in)
        return is_newer, self._pending[:, now]

    def clear(self) -> None:
        """Drop all that is under way."""
        self._pending_sent_in[:] = 0

    def fields(self, prefix: str) -> dict[str, Field]:
        return {
            f"{prefix}.sent_in": Field(self._newest_sent_in, self._keys),
            f"{prefix}.pending": Field(self._pending, self._keys),
            f"{prefix}.pending_sent_in": Field(self._pending_sent_in, self._keys),
        }


# One agent's messages by their sender, the oldest first: the round when it is due, and the message.
Queued = dict[int, list[tuple[int, Floats]]]


class DelayQueues:
    """For messages of any shape. One that is due stays until its receiver is awake to take it."""

    def __init__(self) -> None:
        self.by_receiver: dict[int, Queued] = {}

    def post(self, receiver: int, sender: int, message: Floats, due: int) -> None:
        self.by_receiver.setdefault(receiver, {}).setdefault(sender, []).append((due, message))

    def take_due(self, receiver: int, round: int) -> dict[int, Floats]:
        """Return the newest message that is due from each sender, in the order of the senders."""
        arrived = {}
        for sender, queue in sorted(self.by_receiver.get(receiver, {}).items()):
            ready = [place for place, (due, _) in enumerate(queue) if due <= round]
            if ready:
                newest = ready[-1]
                _, arrived[sender] = queue[newest]
                del queue[: newest + 1]
        return arrived
