"""A shard's links from agent to agent, for protocols that must know each one."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cpgd.agents.batch import Batch
from cpgd.comm.arrays import Ints, distinct
from cpgd.comm.world import World

from .shard import Shard

if TYPE_CHECKING:
    from cpgd.comm.adjacency import Adjacency
    from cpgd.comm.faults import Inbox
    from cpgd.comm.links import Faults
    from cpgd.comm.mail import Mail
    from cpgd.comm.waiting import Clocks


class Wiring:
    def __init__(self, shard: Shard, world: World, faults: "Faults | None") -> None:
        self._peers, self._world, self._faults = shard.peers, world, faults
        self.protocol = shard.coupling.network if shard.coupling else shard.neighborhood

    def ranks(self) -> Ints:
        """Return the rank that each place in the protocol's buffer comes from."""
        ranks = np.full(self.protocol.halo.size, self._world.rank)
        for rank, places in self.protocol.halo.receives:
            ranks[places] = rank
        return ranks

    @cached_property
    def copies(self) -> "tuple[Inbox, list[Batch], list[Batch]]":
        from .inbox import private_copies

        return private_copies(self.protocol)

    @cached_property
    def _pairs(self) -> Ints:
        """Receiver << 32 | sender, for each neighbor of a peer, or else each slot of the inbox."""
        if peers := self._peers:
            return peers.own[peers.neighbors.owners] << 32 | peers.neighbors.members
        return self.copies[0].pairs

    @cached_property
    def adjacency(self) -> "Adjacency":
        from cpgd.comm.adjacency import Adjacency

        if peers := self._peers:
            own, ranks = peers.own, peers.rank[peers.known.searchsorted(peers.neighbors.members)]
        else:
            own = distinct(self.protocol.agent[: self.protocol.halo.own])
            ranks = self.ranks()[self.copies[0].position]
        links, first = np.unique(self._pairs, return_index=True)
        return Adjacency(self._world.rank, own, links, ranks[first])

    def clocks(self) -> "Clocks | None":
        from cpgd.comm.waiting import Clocks

        faults = self._faults
        return Clocks(self._world, faults, self.adjacency) if faults and faults.wait else None

    def numbers(self, per_entry: int) -> Ints:
        """Count what each link carries: a number for each component, or so many for each entry."""
        inbox, cliques, costs = self.copies
        links, own = self.adjacency.links, self.protocol.halo.own
        link = links.searchsorted(inbox.pairs)
        if per_entry:
            slots = [link[batch.index[batch.index >= own] - own] for batch in cliques + costs]
            link = np.repeat(np.concatenate([link[:0], *slots]), per_entry)
        return np.bincount(link, minlength=len(links))

    def mail(self) -> "Mail":
        from cpgd.comm.mail import Mail

        peers = self._peers
        assert peers
        about = zip(peers.ids.tolist(), peers.rank.tolist(), strict=True)
        known = dict(zip(peers.known.tolist(), about, strict=True))
        return Mail(self._world, known, peers.own, self._pairs, self._faults, self.clocks())
