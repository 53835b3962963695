"""Shared values, sent through the link layer."""

from typing import NamedTuple

import numpy as np

from cpgd.comm.arrays import Floats, Ints, distinct
from cpgd.comm.links.delays import DelayRing
from cpgd.comm.links.layer import LinkLayer, Links
from cpgd.comm.state import Field
from cpgd.comm.transport.exchange import Exchange, Update

from .shared_values import SharedValues


class Slots(NamedTuple):
    """A slot for each value that an agent of this rank gets from another agent."""

    position: Ints  # of the true value in the exchange's view
    links: Ints  # the key of (receiver, sender)
    keys: Ints  # the same for a slot on whichever rank it is


class ReliableValues(SharedValues):
    """On faulty links whose messages are repeated or waited for, so that all of them arrive."""

    def __init__(self, exchange: Exchange, layer: LinkLayer, slots: Slots) -> None:
        super().__init__(exchange, layer.counters)
        self._links = Links(layer, distinct(slots.links))
        self._link_of_slot = self._links.keys.searchsorted(slots.links)
        slots_on_link = np.bincount(self._link_of_slot, minlength=len(self._links.keys))
        self._sizes = slots_on_link * int(np.prod(self.own.shape[1:]))

    def swap(self) -> None:
        super().swap()
        self._transmit()

    def _transmit(self) -> None:
        self._links.transmit_reliably(self._sizes)

    def repeat(self, rounds: int, update: Update, work: Floats) -> None:
        for _ in range(rounds):
            self.swap()
            update(self.view, work)
            self.own[:] = work

    def raw_round(self) -> None:
        return None


class DistortedValues(ReliableValues):
    """On links where two agents may see different values of a third.

    The view holds the own values, then the last value that arrived in each slot, and then a 1.
    """

    def __init__(
        self, exchange: Exchange, layer: LinkLayer, slots: Slots, agents: Ints, start: Floats
    ) -> None:
        """`agents` has the agent of each own value. `start` is a view of the first values."""
        super().__init__(exchange, layer, slots)
        self._layer, self._slots, self._agents = layer, slots, agents
        own = len(self.own)
        # Until a first message gets through, an agent knows its neighbor's start.
        self.view = np.concatenate([start[:own], start[slots.position], start[-1:]])
        self._last_arrived = self.view[own:-1]
        self._under_way = DelayRing(slots.keys, layer.faults.delay, self.own.shape[1:])

    def _transmit(self) -> None:
        slots, round = self._slots, self._counters.rounds
        sent = self._exchange.view[slots.position]
        arrivals = self._links.transmit(sent, self._link_of_slot, slots.keys, self._sizes)
        self._under_way.post(arrivals.rows, arrivals.values, round, arrivals.delay)
        is_newer, values = self._under_way.take_due(round)
        self._last_arrived[is_newer] = values[is_newer]
        self.view[: len(self.own)] = self.own
        self.asleep = self._layer.asleep(self._agents)

    def fields(self) -> dict[str, Field]:
        last_arrived = Field(self._last_arrived, self._slots.keys)
        return {"links.seen": last_arrived} | self._under_way.fields("links")
