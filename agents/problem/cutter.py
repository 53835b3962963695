"""Lay out a rank's buffer, and index its batches into it."""

import numpy as np

from cpgd.agents.batch import Batch
from cpgd.agents.shard.shard import Neighborhood, Relayed
from cpgd.comm.arrays import Ints, distinct, positions_by_key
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
        cliques, costs = self._touching(rank, cliques), self._touching(rank, costs)
        wanted, offered = [np.empty(0, np.intp)], [np.empty(0, np.intp)]
        for batch in cliques + costs:
            index = batch.index[(self._rank[batch.index] != rank).any(axis=1)]
            hosts = self._rank[index]
            mine = hosts == rank
            wanted.append((hosts * total + index)[~mine])
            for host in distinct(hosts[~mine]):
                offered.append(host * total + index[mine & (hosts == host).any(axis=1)[:, None]])
        source, ghosts = np.divmod(distinct(np.concatenate(wanted)), total)
        destination, sent = np.divmod(distinct(np.concatenate(offered)), total)

        item = np.concatenate([own, ghosts])
        self._position[item] = np.arange(len(item))
        halo = Halo(
            len(own),
            len(item),
            [
                (int(destination[at[0]]), self._position[sent[at]])
                for at in positions_by_key(destination)
            ],
            [
                (int(source[at[0]]), slice(len(own) + at[0], len(own) + at[-1] + 1))
                for at in positions_by_key(source)
            ],
        )
        cliques, costs = ([b.at(self._position[b.index]) for b in bs] for bs in (cliques, costs))
        return Neighborhood(halo, item, self._agent_of[item], cliques, costs)

    def own_rows(self, rank: int, batch: Batch) -> Batch:
        """Select as `localized` does, but keep a batch that is left with no rows."""
        rows = np.flatnonzero(self._rank[batch.index[:, 0]] == rank)
        return batch.take(rows).at(self._position[batch.index[rows]])

    def relayed(self, rank: int, whole: Relayed) -> Relayed:
        here = self._rank[whole.position] == rank
        position = self._position[whole.position[here]]
        return whole._replace(row=whole.row[here], position=position, value=whole.value[here])

    def localized(self, rank: int, batches: list[Batch]) -> list[Batch]:
        """Select the rank's rows of batches whose rows each bind one agent."""
        if self._undivided:
            return batches
        return [batch.at(self._position[batch.index]) for batch in self._touching(rank, batches)]

    def _touching(self, rank: int, batches: list[Batch]) -> list[Batch]:
        touched = [np.flatnonzero((self._rank[b.index] == rank).any(axis=1)) for b in batches]
        return [
            batch if len(rows) == batch.rows else batch.take(rows)
            for batch, rows in zip(batches, touched, strict=True)
            if len(rows)
        ]
