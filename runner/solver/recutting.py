"""Cut a problem again after an update, with no work for the batches that have not changed."""

from typing import NamedTuple

import numpy as np

from cpgd.agents.batch import Batch
from cpgd.agents.problem.cutter import Cutter
from cpgd.agents.shard.shard import Neighborhood
from cpgd.comm.arrays import Ints


class Cut(NamedTuple):
    batch: Batch  # held, so that no other object gets its id
    rows: list[Batch]  # one rank's rows of it, as one batch or none


Cuts = dict[tuple[int, int], Cut]  # by the rank and the batch's id


class RememberingCutter(Cutter):
    """It serves for as long as the cliques and the placement stay the same."""

    def __init__(self, agent_of: Ints, rank_of_agent: Ints) -> None:
        super().__init__(agent_of, rank_of_agent)
        self._layouts: dict[int, Neighborhood] = {}
        self._earlier: Cuts = {}
        self._present: Cuts = {}

    def next_solve(self) -> None:
        """Forget the batches that the last solve did not have."""
        self._earlier = self._present
        self._present = {}

    def neighborhood(self, rank: int, cliques: list[Batch], costs: list[Batch]) -> Neighborhood:
        if rank not in self._layouts:
            self._layouts[rank] = super().neighborhood(rank, cliques, costs)
            return self._layouts[rank]
        layout = self._layouts[rank]
        if not self._undivided:  # `localized` reads the positions, which may be another rank's
            self._position[layout.item] = np.arange(len(layout.item))
        return layout._replace(
            cliques=self.localized(rank, cliques), costs=self.localized(rank, costs)
        )

    def localized(self, rank: int, batches: list[Batch]) -> list[Batch]:
        found = []
        for batch in batches:
            key = rank, id(batch)
            cut = self._earlier.get(key) or Cut(batch, super().localized(rank, [batch]))
            self._present[key] = cut
            found += cut.rows
        return found
