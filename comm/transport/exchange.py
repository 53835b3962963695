"""Exchanges between neighboring ranks. These bases serve a single process, which has none."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cpgd.comm.arrays import Floats, Ints, positions_by_key

# Reads a view, and writes the next own values into its second argument.
Update = Callable[[Floats, Floats], object]


class Halo(NamedTuple):
    """The layout of a rank's buffer: its own values first, then each neighboring rank's."""

    own: int
    size: int
    sends: list[tuple[int, Ints]]  # a rank, and the positions of the own values that it needs
    receives: list[tuple[int, slice]]  # a rank, and where its values land

    @staticmethod
    def of(own: int, destinations: Ints, offered: Ints, sources: Ints) -> "Halo":
        """Lay out a buffer with so many `own` values.

        Position `offered[n]` goes to rank `destinations[n]`. The values that arrive come from the
        ranks `sources`, which are sorted.
        """
        sends = [(int(destinations[at[0]]), offered[at]) for at in positions_by_key(destinations)]
        receives = [
            (int(sources[at[0]]), slice(own + at[0], own + at[-1] + 1))
            for at in positions_by_key(sources)
        ]
        return Halo(own, own + len(sources), sends, receives)


class RawRound(NamedTuple):
    """A round as the two MPI calls that it comes to, for a compiled loop to make by itself."""

    start: Callable[[list[Any]], object]  # starts the requests
    test: Callable[[list[Any]], object]  # tells whether they are complete
    wait: Callable[[], None]  # waits for them, with a timeout
    requests: list[Any]


class Exchange:
    """A halo exchange: write into `own`, call `swap`, and read all values from `view`.

    The view ends with a spare entry that stays 1, so that an affine map of it is one product.
    With a `width`, each entry is a row of that many numbers.
    """

    def __init__(self, halo: Halo, width: int | None = None) -> None:
        self.view: Floats = np.zeros(halo.size + 1 if width is None else (halo.size + 1, width))
        self.view[-1] = 1
        self.own = self.view[: halo.own]

    def swap(self) -> None:
        """Send the own values to the ranks that need them, and receive theirs."""

    def wait(self) -> None:
        """Wait for a swap that was started through a `RawRound`."""

    def share(self, values: Floats) -> Floats:
        """Send `values`, and return the view, which is valid until the next swap."""
        self.own[:] = values
        self.swap()
        return self.view

    def repeat(self, rounds: int, update: Update, work: Floats) -> None:
        """Swap so many times. After each, `update(view, work)` gives the next own values."""
        for _ in range(rounds):
            self.swap()
            update(self.view, work)
            self.own[:] = work

    def raw_round(self) -> RawRound | None:
        """Return None if a round takes more than those two calls, and so needs `swap`."""
        return RawRound(len, len, self.wait, requests=[])


class RowExchange:
    """Trades a row of `outbox` for a row of `inbox` with each of some ranks."""

    def __init__(self, ranks: int, width: int) -> None:
        self.outbox = np.zeros((ranks, width))
        self.inbox = np.zeros((ranks, width))

    def swap(self) -> None:
        """Trade the rows."""

    def follow_up(self, sent: dict[int, bytes], expected: dict[int, bytearray]) -> None:
        """Trade, by row, the data that was too long for the rows, which only announced it."""
