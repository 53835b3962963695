"""A rank's agents and the links into them, for the clocks and the spanning tree."""

import numpy as np

from cpgd.comm.arrays import Floats, Ints, distinct
from cpgd.comm.keys import pack, unpack
from cpgd.comm.transport.exchange import Halo


class Adjacency:
    """`halo` lays out a buffer, with a place for each own agent and each neighbor on another rank.

    Link n goes from the agent at the place `source[n]` to the own agent at `target[n]`.
    """

    def __init__(self, rank: int, own: Ints, links: Ints, sender_ranks: Ints) -> None:
        """`links` has the sorted keys of (receiver, sender). Each link's reverse exists too."""
        self.own, self.links, self.sender_ranks = own, links, sender_ranks
        receivers, self.senders = unpack(links)
        self.target = own.searchsorted(receivers)

        is_remote = sender_ranks != rank
        ranked_senders = pack(sender_ranks, self.senders)
        remote_senders = distinct(ranked_senders[is_remote])
        self.source = np.where(
            is_remote,
            len(own) + remote_senders.searchsorted(ranked_senders),
            own.searchsorted(self.senders),
        )
        # Every link has a reverse, so an agent's value is needed on the ranks of its senders.
        needs = distinct(pack(sender_ranks, self.target)[is_remote])
        destinations, offered = unpack(needs)
        self.halo = Halo.of(len(own), destinations, offered, sources=unpack(remote_senders)[0])

    def largest(self, own_values: Floats, on_links: Floats) -> Floats:
        """Return, for each agent, the largest of its own value and those on its links."""
        largest = own_values.copy()
        np.maximum.at(largest, self.target, on_links)
        return largest
