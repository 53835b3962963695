"""Imperfect links: what each agent really sees of each neighbor."""

from typing import Any, NamedTuple

import numpy as np

from .arrays import Floats, Ints, distinct
from .exchange import Exchange, Halo
from .late import Late
from .links import Fate, Faults
from .state import Field
from .waiting import Clocks, links_of


class Inbox(NamedTuple):
    """A slot for each value that an agent of this rank gets from another agent."""

    position: Ints  # where the true value is in the rank's buffer
    sender: Ints
    receiver: Ints
    keys: Ints  # the same for a slot on whichever rank it is

    @property
    def pairs(self) -> Ints:
        """Each slot's link."""
        return self.receiver << 32 | self.sender


class FaultyExchange(Exchange):
    """Carry the true values between ranks, then spoil each link at its receiving end.

    Under distorting faults the view holds the own values, then the inbox's slots, then a 1.
    """

    def __init__(
        self,
        true: Exchange,
        faults: Faults,
        inbox: Inbox,
        own_agents: Ints,
        start: Floats,
        clocks: Clocks | None,
    ) -> None:
        super().__init__(Halo(0, 0, [], []))
        self.buffer, self.own, self.view = true.buffer, true.own, true.view
        self.asleep, self.clocks = true.asleep, clocks
        self._true, self._faults, self._inbox, self._own_agents = true, faults, inbox, own_agents
        self._distorting = bool(faults.distorting)

        links = distinct(pairs := inbox.pairs)
        self._link = np.searchsorted(links, pairs)
        self._links = links_of(faults, links, clocks)
        self._width = int(np.prod(self.own.shape[1:]))
        self._numbers = np.bincount(self._link, minlength=len(links)) * self._width
        if self._distorting:
            # Until a first message gets through, an agent knows its neighbor's start.
            self.view = np.concatenate([start[: len(self.own)], start[inbox.position], start[-1:]])
            self._seen = self.view[len(self.own) : -1]
            self._late = Late(inbox.keys, faults.delay, self.own.shape[1:])

    def fields(self) -> dict[str, Field]:
        if not self._distorting:
            return super().fields()
        seen = {"links.seen": Field(self._seen, self._inbox.keys)}
        return super().fields() | seen | self._late.fields("links")

    def inlined(self) -> tuple[Any, Any, list[Any]]:
        return None, None, []

    def swap(self) -> None:
        self._true.swap()
        self.rounds += 1
        fate = self._links.fate(self.rounds + self.paused)
        self.tally += fate.tally(self._numbers)
        if self._distorting:
            self._deliver(fate)
            self.view[: len(self.own)] = self.own
            self.asleep = self._faults.asleep(self._own_agents, self.rounds + self.paused)

    def _deliver(self, fate: Fate) -> None:
        """Post this round's surviving values, and take in those that are due, if they are newer."""
        slots, inbox = np.flatnonzero(fate.arrives[self._link]), self._inbox
        values = self.buffer[inbox.position[slots]]
        values = self._faults.spoiled(values, inbox.keys[slots], self.rounds)
        self._late.post(slots, values, self.rounds, fate.delay[self._link[slots]])
        newer, values = self._late.due(self.rounds)
        self._seen[newer] = values[newer]
