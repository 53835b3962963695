"""Give each agent its own view of its cliques, for links that may show each one other values."""

from typing import NamedTuple

import numpy as np

from cpgd.agents.batch import Batch
from cpgd.comm.arrays import Ints, distinct
from cpgd.comm.channels.faulty_values import Slots
from cpgd.comm.keys import pack, unpack

from .shard import Neighborhood


class PrivateViews(NamedTuple):
    """A copy of each clique and cost for each of its members on this rank.

    The copies index a view that holds the own values, then the slots, and then a 1. Each reads its
    agent's own values, and that agent's slots.
    """

    slots: Slots
    cliques: list[Batch]
    costs: list[Batch]
    true_places: Ints  # for each place of that view, the place of its true value


def private_views(neighborhood: Neighborhood) -> PrivateViews:
    own, agent = neighborhood.halo.own, neighborhood.agent
    copies: list[Batch] = []
    # For each entry of each copy, the key of (its reader, its place), or −1 for the reader's own.
    wanted: list[Ints] = []
    for batch in neighborhood.cliques + neighborhood.costs:
        row, column = np.nonzero(batch.index < own)
        row, reader = unpack(distinct(pack(row, agent[batch.index[row, column]])))
        copy = batch.take(row)
        is_foreign = agent[copy.index] != reader[:, None]
        copies.append(copy)
        wanted.append(np.where(is_foreign, pack(reader[:, None], copy.index), -1))

    slot_keys = distinct(np.concatenate([np.empty(0, np.intp), *(k[k >= 0] for k in wanted)]))
    reader, position = unpack(slot_keys)
    slots = Slots(
        position,
        links=pack(reader, agent[position]),
        keys=pack(reader, neighborhood.item[position]),
    )
    placed = [
        copy.at(np.where(keys < 0, copy.index, own + slot_keys.searchsorted(keys)))
        for copy, keys in zip(copies, wanted, strict=True)
    ]
    cliques = len(neighborhood.cliques)
    true_places = np.concatenate([np.arange(own), position, [-1]])
    return PrivateViews(slots, placed[:cliques], placed[cliques:], true_places)
