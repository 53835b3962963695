"""Cut a problem into shards."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpgd.agents.batch import Batch, flattened
from cpgd.agents.kinds import set_kind, term_kind
from cpgd.agents.shard.shard import Shard
from cpgd.agents.shard.warm_start import WarmStart
from cpgd.comm.arrays import Bools, Floats, Ints
from cpgd.comm.graphs.placement import part_of_each, place

from .cover import Cover
from .cutter import Cutter
from .lifting import Lifted
from .peers import PeerCutter


class Whole(NamedTuple):
    """All that is cut. Only some methods need the later parts."""

    lifted: Lifted
    cover: Cover
    peers: PeerCutter | None = None
    frames: Sequence[Batch] = ()
    optimum: Floats | None = None  # to measure the distance from; NaN for a hidden component
    warm: WarmStart | None = None

    def started_at(self, warm: WarmStart, *, multipliers: bool) -> "Whole":
        """A method that keeps no `multipliers` takes only x, as if that were its `start`."""
        if multipliers:
            return self._replace(warm=warm)
        problem = self.lifted.problem
        problem = replace(problem, start=np.where(np.isnan(warm.x), problem.start, warm.x))
        peers = self.peers and self.peers.of(problem)
        return self._replace(lifted=self.lifted._replace(problem=problem), peers=peers)

    def placement(self, ranks: int) -> Ints:
        """Return each agent's rank."""
        problem = self.lifted.problem
        if ranks == 1:
            return np.zeros(problem.agents, np.intp)
        members = problem.members(self.cover.cliques + problem.costs)
        cliques_held = np.bincount(members.members, minlength=problem.agents)
        return place(members, np.diff(problem.offsets) * (1 + cliques_held), ranks)

    def parts(self) -> Ints:
        """Number each agent's connected part, from the largest."""
        problem = self.lifted.problem
        if self.peers and self.peers.rows:  # their network is connected
            return np.zeros(problem.agents, np.intp)
        part = part_of_each(problem.members(self.cover.cliques + problem.costs), problem.agents)
        return np.argsort(np.argsort(-np.bincount(part), kind="stable"))[part]

    def shards_of_part(self, inside: Bools, ranks: int) -> Iterator[Shard]:
        """Spread some agents, who have no neighbor outside, over at most so many ranks."""
        count, problem = np.count_nonzero(inside), self.lifted.problem
        ranks, rank_of = min(ranks, int(count)), np.full(problem.agents, -1)
        rank_of[inside] = np.arange(count) * ranks // count
        relayed = self.lifted.relayed and self.lifted.relayed.within(inside[problem.agent_of])
        return self._replace(lifted=self.lifted._replace(relayed=relayed)).shards(rank_of)

    def shards(self, rank_of: Ints, cutter: Cutter | None = None) -> Iterator[Shard]:
        """Yield the shards, from the last rank's to rank 0's."""
        problem, relayed = self.lifted.problem, self.lifted.relayed
        cutter = cutter or Cutter(problem.agent_of, rank_of)
        unknown_scales = self._unknown_scales(rank_of >= 0)
        for rank in range(rank_of.max(), -1, -1):
            near = cutter.neighborhood(rank, self.cover.cliques, problem.costs)
            own = near.item[: near.halo.own]
            yield Shard(
                problem.ids[rank_of == rank],
                problem.start[own],
                cutter.localized(rank, problem.terms),
                cutter.localized(rank, self.cover.own_sets),
                near,
                {other: str(problem.ids[near.agent[at.start]]) for other, at in near.halo.receives},
                bool(problem.costs),
                relayed and cutter.relayed(rank, relayed),
                [cutter.own_rows(rank, frame) for frame in self.frames],
                self.peers.cut(rank, rank_of, near, cutter) if self.peers else None,
                None if self.optimum is None else self.optimum[own],
                self.warm and self.warm.part(near.item, near.halo.own),
                unknown_scales,
            )

    def _unknown_scales(self, agents: Bools) -> bool:
        """Tell whether any of the agents has a cone or a logarithm."""
        problem = self.lifted.problem
        sets = flattened(self.cover.cliques + self.cover.own_sets)
        batches = [batch for batch in sets if set_kind(batch).is_cone]
        batches += [batch for batch in problem.terms + problem.costs if term_kind(batch).scale_free]
        return any(agents[problem.agent_of[batch.index[:, 0]]].any() for batch in batches)
