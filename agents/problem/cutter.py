"""Lay out a rank's buffer, and index its batches into it."""

import numpy as np

from cpgd.agents.batch import Batch
from cpgd.agents.shard.shard import Neighborhood, Relayed
from cpgd.comm.arrays import Ints, distinct, positions_by_key
from cpgd.comm.keys import pack, unpack
from cpgd.comm.transport.exchange import Halo


class Cutter:
    """Cuts out each rank's part of a vector of items, and of batches over those items."""

    def __init__(self, agent_of: Ints, rank_of_agent: Ints) -> None:
        self._agent_of = agent_of
        self._rank = rank_of_agent[agent_of]
        self._position = np.empty(len(agent_of), np.intp)
        self._undivided = not rank_of_agent.any()  # so that every batch stays as it is

    def neighborhood(self, rank: int, cliques: list[Batch], costs: list[Batch]) -> Neighborhood:
        """Lay out the rank's buffer. `localized` refers to this layout until the next call."""
        total = len(self._rank)
        if self._undivided:
            self._position = item = np.arange(total)
            return Neighborhood(Halo(total, total, [], []), item, self._agent_of, cliques, costs)
        own = np.flatnonzero(self._rank == rank)
        cliques = self._touching(rank, cliques)
        costs = self._touching(rank, costs)
        incoming, outgoing = self._traded(rank, cliques + costs)
        source, ghosts = unpack(incoming)
        destination, sent = unpack(outgoing)

        # The buffer has the rank's own items, and then the ghosts, sorted by their source.
        item = np.concatenate([own, ghosts])
        self._position[item] = np.arange(len(item))
        sends = [
            (int(destination[places[0]]), self._position[sent[places]])
            for places in positions_by_key(destination)
        ]
        receives = [
            (int(source[places[0]]), slice(len(own) + places[0], len(own) + places[-1] + 1))
            for places in positions_by_key(source)
        ]
        return Neighborhood(
            halo=Halo(len(own), len(item), sends, receives),
            item=item,
            agent=self._agent_of[item],
            cliques=self._in_buffer(cliques),
            costs=self._in_buffer(costs),
        )

    def _traded(self, rank: int, batches: list[Batch]) -> tuple[Ints, Ints]:
        """Return what the rank receives and what it sends, as sorted keys of (other rank, item)."""
        incoming = [np.empty(0, np.intp)]
        outgoing = [np.empty(0, np.intp)]
        for batch in batches:
            index = batch.index[(self._rank[batch.index] != rank).any(axis=1)]
            ranks = self._rank[index]
            is_own = ranks == rank
            incoming.append(pack(ranks, index)[~is_own])
            for other in distinct(ranks[~is_own]).tolist():
                shared_rows = (ranks == other).any(axis=1)
                outgoing.append(pack(other, index[is_own & shared_rows[:, None]]))
        return distinct(np.concatenate(incoming)), distinct(np.concatenate(outgoing))

    def _in_buffer(self, batches: list[Batch]) -> list[Batch]:
        return [batch.at(self._position[batch.index]) for batch in batches]

    def own_rows(self, rank: int, batch: Batch) -> Batch:
        """Select as `localized` does, but keep a batch that is left with no rows."""
        rows = np.flatnonzero(self._rank[batch.index[:, 0]] == rank)
        return batch.take(rows).at(self._position[batch.index[rows]])

    def relayed(self, rank: int, rows: Relayed) -> Relayed:
        """Keep every row, with the entries of the rank's own components."""
        here = self._rank[rows.position] == rank
        position = self._position[rows.position[here]]
        return rows._replace(row=rows.row[here], position=position, value=rows.value[here])

    def localized(self, rank: int, batches: list[Batch]) -> list[Batch]:
        """Select the rank's rows of batches whose rows each bind one agent."""
        if self._undivided:
            return batches
        return self._in_buffer(self._touching(rank, batches))

    def _touching(self, rank: int, batches: list[Batch]) -> list[Batch]:
        """Select the rows that name any of the rank's items."""
        selected = []
        for batch in batches:
            rows = np.flatnonzero((self._rank[batch.index] == rank).any(axis=1))
            if len(rows):
                selected.append(batch if len(rows) == batch.rows else batch.take(rows))
        return selected
