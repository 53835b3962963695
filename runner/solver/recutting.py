"""Cut a problem again after an update, with no work for the batches that have not changed."""

import numpy as np

from cpgd.agents.batch import Batch
from cpgd.agents.problem.cutter import Cutter
from cpgd.agents.shard.shard import Neighborhood
from cpgd.comm.arrays import Ints

# By a rank and a whole batch's identity: that batch, which keeps its identity in use, and its rows
# on the rank.
Cuts = dict[tuple[int, int], tuple[Batch, list[Batch]]]


class RememberingCutter(Cutter):
    """It serves for as long as the cliques and the placement stay the same."""

    def __init__(self, agent_of: Ints, rank_of_agent: Ints) -> None:
        super().__init__(agent_of, rank_of_agent)
        self._layouts: dict[int, Neighborhood] = {}
        self._earlier: Cuts = {}
        self._present: Cuts = {}

    def next_solve(self) -> None:
        """Forget the batches that the last solve did not have."""
        self._earlier, self._present = self._present, {}

    def neighborhood(self, rank: int, cliques: list[Batch], costs: list[Batch]) -> Neighborhood:
        if rank not in self._layouts:
            self._layouts[rank] = super().neighborhood(rank, cliques, costs)
            return self._layouts[rank]
        layout = self._layouts[rank]
        if not self._undivided:
            self._position[layout.item] = np.arange(len(layout.item))
        return layout._replace(
            cliques=self.localized(rank, cliques), costs=self.localized(rank, costs)
        )

    def localized(self, rank: int, batches: list[Batch]) -> list[Batch]:
        found = []
        for batch in batches:
            key = rank, id(batch)
            cut = self._earlier.get(key) or (batch, super().localized(rank, [batch]))
            self._present[key] = cut
            found += cut[1]
        return found
