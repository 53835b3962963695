"""The channel on which each agent shows its neighbors the values that they need, in every round."""

import numpy as np

from cpgd.comm.arrays import Bools, Floats
from cpgd.comm.counters import Counters
from cpgd.comm.state import Field
from cpgd.comm.transport.exchange import Exchange, RawRound, Update


class SharedValues:
    """On perfect links. Write into `own`, call `swap`, and read all values from `view`."""

    def __init__(self, exchange: Exchange, counters: Counters) -> None:
        self._exchange, self._counters = exchange, counters
        self.own, self.view = exchange.own, exchange.view
        self.asleep: Bools = np.zeros(len(self.own), bool)  # whose agents sat the last round out

    def swap(self) -> None:
        """Run a round."""
        self._counters.rounds += 1
        self._exchange.swap()

    def share(self, values: Floats) -> Floats:
        """Send `values` in a round, and return the view, which is valid until the next one."""
        self.own[:] = values
        self.swap()
        return self.view

    def repeat(self, rounds: int, update: Update, work: Floats) -> None:
        """Run rounds. After each, `update(view, work)` gives the next own values."""
        self._counters.rounds += rounds
        self._exchange.repeat(rounds, update, work)

    def raw_round(self) -> RawRound | None:
        """Let a compiled loop run rounds without `swap`. It must then call `count_raw_rounds`."""
        return self._exchange.raw_round()

    def count_raw_rounds(self, rounds: int) -> None:
        self._counters.rounds += rounds

    def fields(self) -> dict[str, Field]:
        """Return the values that are held or under way."""
        return {}
