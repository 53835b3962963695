"""What each agent is told of the network, for methods written from one agent's view."""

from copy import copy

import numpy as np

from cpgd.agents.batch import Batch
from cpgd.agents.shard.shard import Neighborhood, Peers
from cpgd.comm.arrays import Ints, distinct
from cpgd.comm.graphs.cliques import TooLarge
from cpgd.comm.graphs.groups import Groups

from .coupling import CouplingRows, coupling_rows
from .cover import Cover
from .cutter import Cutter
from .problem import Problem, Unfit


class PeerCutter:
    def __init__(self, problem: Problem, cover: Cover, seed: int) -> None:
        self._problem, self._seed = problem, seed
        ends = problem.network()
        self._neighbors = Groups.from_pairs(ends.ravel(), ends[:, ::-1].ravel(), problem.agents)
        self.links = 2 * len(ends)
        held = np.zeros(problem.size)
        for batch in cover.cliques + cover.own_sets:
            np.add.at(held, batch.index, 1.0)
        self._weights = 1 / np.maximum(held, 1)
        self._own_sets: list[Batch] = list(problem.own_sets)
        for batch in problem.constraints:
            problem.sort_into(batch, self._own_sets, [])
        self._rows: CouplingRows | str
        try:
            self._rows = coupling_rows(problem)
        except (Unfit, TooLarge) as error:
            self._rows = str(error)

    @property
    def rows(self) -> CouplingRows | None:
        return None if isinstance(self._rows, str) else self._rows

    def of(self, problem: Problem) -> "PeerCutter":
        """Return the cutter of a problem that differs in its start alone."""
        other = copy(self)
        other._problem = problem
        return other

    def cut(self, rank: int, rank_of: Ints, near: Neighborhood, cutter: Cutter) -> Peers:
        problem, rows = self._problem, self._rows
        neighbors = self._neighbors.take(own := np.flatnonzero(rank_of == rank))
        known, agents = distinct(np.append(own, neighbors.members)), problem.agents
        return Peers(
            own,
            neighbors,
            known,
            problem.ids[known],
            rank_of[known],
            self._neighbors.sizes[known],
            near.item - problem.offsets[near.agent],
            self._weights[near.item],
            problem.start[near.item],
            cutter.localized(rank, self._own_sets),
            rows
            if isinstance(rows, str)
            else (
                rows.matrix[:, near.item[: near.halo.own]],
                rows.lower / agents,
                rows.upper / agents,
            ),
            self._seed,
        )
