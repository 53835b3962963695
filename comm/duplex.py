"""Messages between agents and the hosts of their cliques, a direction in each round."""

from typing import NamedTuple

import numpy as np

from .adjacency import halo_of
from .arrays import Floats, Ints, distinct
from .exchange import Exchange, Halo
from .field import Field
from .late import Late
from .links import Faults
from .waiting import Clocks, links_of
from .world import World

RELAXATION = 0.8


class Ends(NamedTuple):
    """For each entry that a rank knows of: an agent, and that agent's rank."""

    agent: Ints
    rank: Ints


def route(
    world: World, keys: Ints, ranks: Ints, offers: tuple[Ints, Ints], wanted: Ints, protocol: bool
) -> tuple[Exchange, Ints]:
    """Open an exchange of pairs, whose own rows are the entries that `ranks` puts on this rank.

    `offers` has entries and the ranks that need them. Return where each wanted entry lands, too.
    """
    here = ranks == world.rank
    place, far = np.cumsum(here) - 1, wanted[~here[wanted]]
    far = far[np.lexsort([keys[far], ranks[far]])]
    place[far] = np.count_nonzero(here) + np.arange(len(far))
    entry, rank = (each[offers[1] != world.rank] for each in offers)
    order = np.lexsort([keys[entry], rank])
    halo = halo_of(int(np.count_nonzero(here)), rank[order], place[entry[order]], ranks[far])
    return world.exchange(halo, 2, protocol=protocol), place[wanted]


class Lane:
    """One direction. The receiver moves the pair that it holds toward each newer one."""

    def __init__(
        self,
        world: World,
        faults: Faults,
        clocks: Clocks | None,
        keys: Ints,
        sender: Ends,
        receiver: Ends,
    ) -> None:
        sent, self.entries = (np.flatnonzero(e.rank == world.rank) for e in (sender, receiver))
        offers = sent, receiver.rank[sent]
        self._exchange, self._place = route(world, keys, sender.rank, offers, self.entries, True)
        self._faults, self._keys = faults, keys[self.entries]
        self._agent, source = receiver.agent[self.entries], sender.agent[self.entries]
        self._remote = np.flatnonzero(self._agent != source)
        pairs = (self._agent << 32 | source)[self._remote]
        self._link = (links := distinct(pairs)).searchsorted(pairs)
        self._links = links_of(faults, links, clocks)
        self._numbers = 2 * np.bincount(self._link, minlength=len(links))
        self.held = np.zeros((len(self.entries), 2))
        self._late = Late(self._keys, faults.delay * (not faults.wait), (2,))

    def fields(self, name: str) -> dict[str, Field]:
        return {f"{name}.held": Field(self.held, self._keys)} | self._late.fields(name)

    def reset(self, pairs: Floats) -> None:
        """Take a pair for every entry, and drop what is under way."""
        self.held[:] = pairs[self.entries]
        self._late.drop()

    def send(self, pairs: Floats, round: int, time: int) -> Ints:
        """Return the tally."""
        pairs = self._exchange.share(pairs)[self._place]
        fate, remote = self._links.fate(time), self._remote
        arrives, delay = ~self._faults.asleep(self._agent, time), np.zeros(len(pairs), np.intp)
        arrives[remote], delay[remote] = fate.arrives[self._link], fate.delay[self._link]
        if self._faults.spoiling:
            pairs[remote] = self._faults.spoiled(pairs[remote], self._keys[remote], round)
        self._late.post(np.flatnonzero(arrives), pairs[arrives], round, delay[arrives])
        return fate.tally(self._numbers)

    def deliver(self, round: int) -> None:
        newer, pairs = self._late.due(round)
        self.held += RELAXATION * newer[:, None] * (pairs - self.held)


class Duplex(Exchange):
    up: Lane  # to the hosts
    down: Lane

    def __init__(self, world: World, faults: Faults) -> None:
        super().__init__(Halo(0, 0, [], []))
        self.world, self._faults = world, faults

    def lay(self, keys: Ints, member: Ends, host: Ends) -> None:
        given = self.world, self._faults, self.clocks, keys
        self.up, self.down = Lane(*given, member, host), Lane(*given, host, member)

    def fields(self) -> dict[str, Field]:
        return super().fields() | self.up.fields("up") | self.down.fields("down")

    def send(self, lane: Lane, pairs: Floats) -> None:
        """Run a round. Late messages of either direction may arrive in it."""
        self.rounds += 1
        self.tally += lane.send(pairs, self.rounds, self.rounds + self.paused)
        for each in (self.up, self.down) if self._faults.delay else (lane,):
            each.deliver(self.rounds)
