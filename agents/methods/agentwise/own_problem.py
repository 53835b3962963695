"""One agent's part of the problem: its terms, its sets, and its columns of the coupling rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from cpgd.agents.batch import Batch, by_agent
from cpgd.agents.shard.objective import Objective
from cpgd.agents.shard.shard import RowShare, Shard
from cpgd.comm.arrays import Floats, Ints, positions_by_key

if TYPE_CHECKING:  # only the methods that use these pay for their imports
    from cpgd.agents.shard.local_problem import PenalizedProblem

    from .prox import Prox


@dataclass
class CallCount:
    """How often an agent has taken its gradient, and its prox or a local solve."""

    gradients: int = 0
    proxes: int = 0


@dataclass
class OwnProblem:
    """The batches index the agent's own vector."""

    components: Ints  # where that vector lies in the rank's x, without gaps
    terms: list[Batch]
    sets: list[Batch]
    rows: RowShare | str  # or why the problem has none

    @property
    def coupling(self) -> RowShare:
        if isinstance(self.rows, str):
            raise ValueError(f"the problem has no coupling rows: {self.rows}")
        return self.rows

    @cached_property
    def objective(self) -> Objective:
        return Objective.of(self.terms, len(self.components))

    @cached_property
    def prox(self) -> "Prox":
        from .prox import Prox

        return Prox(self.objective, self.terms, self.sets)

    def penalized(
        self, matrix: Floats, lower: Floats, upper: Floats, penalty: float
    ) -> "PenalizedProblem":
        """Set up min f_i + price·e + penalty/2·‖e‖², with e = matrix·x − s, s in the bounds."""
        from cpgd.agents.shard.local_problem import PenalizedProblem

        problem = PenalizedProblem(self.components, self.terms, self.sets)
        problem.penalize(matrix, (lower, upper), penalty)
        return problem


def own_problems(shard: Shard) -> list[OwnProblem]:
    """Give each of a rank's agents a copy of its own data, and of no other's."""
    peers, near = shard.peers, shard.neighborhood
    assert peers
    terms = by_agent(shard.terms, near.agent)
    sets = by_agent(peers.own_sets, near.agent)
    components_of_each = positions_by_key(near.agent[: near.halo.own])
    problems = []
    for number, components in zip(peers.own.tolist(), components_of_each, strict=True):
        first = components[0]
        own_terms = [batch.at(batch.index - first) for batch in terms.get(number, [])]
        own_sets = [batch.at(batch.index - first) for batch in sets.get(number, [])]
        rows = peers.rows
        if isinstance(rows, RowShare):
            rows = RowShare(
                rows.matrix[:, components], rows.lower.copy(), rows.upper.copy(), rows.labels
            )
        problems.append(OwnProblem(components, own_terms, own_sets, rows))
    return problems
