"""What makes an algorithm a built-in method: a default step, and the problems that it takes."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from cpgd.agents.kinds import set_kind
from cpgd.agents.methods.agentwise.method import Agentwise, agentwise
from cpgd.agents.methods.base import Update
from cpgd.agents.methods.settings import Settings, Step
from cpgd.agents.methods.traits import Guarantee, Traits
from cpgd.comm.graphs.groups import Groups

if TYPE_CHECKING:
    from cpgd.agents.problem.problem import Problem


class Scales(NamedTuple):
    """What a default step may know of the whole problem. It costs one reduction."""

    smoothness: float  # L
    curvature: float  # typical, or 1 if there is none
    degree: float  # the largest
    mean_degree: float
    slope: float  # the steepest near the start


class Rival(Agentwise):
    agent_class: ClassVar[Callable[..., Any]]

    def default_step(self) -> Step:
        raise NotImplementedError

    def scales(self) -> Scales:
        context, peers = self.context, self.context.shard.peers
        assert peers
        (most, least), degrees = (
            context.objective.constants,
            np.bincount(peers.incoming_links().receiver, minlength=len(peers.own)),
        )
        curved = np.sqrt(most * np.maximum(least, 0.01 * most))[np.isfinite(most) & (most > 0)]
        slope = context.objective.slope(self.x, np.ones(len(self.x))).max()
        sums = [np.log(curved).sum(), len(curved), degrees.sum(), len(degrees)]
        (logs, count, links, agents), peaks = context.network.reduce(
            sums, [most.max(), degrees.max(), slope]
        )
        curvature = float(np.exp(logs / max(count, 1)))
        return Scales(peaks[0] or 1.0, curvature, peaks[1], links / agents, peaks[2] or 1.0)

    def algorithm(self, settings: Settings) -> Callable[..., Any]:
        self.step_rule = settings.step or self.default_step()
        return type(self).agent_class

    def keywords(self) -> dict[str, Any]:
        step = self.step_rule
        given = self.count.schedule(step) if self.traits.diminishing_step else step.scale
        return dict(self._settings.args) | {"step": given}

    def take_over(self, earlier: Self, update: Update | None) -> None:
        """A default step follows the new numbers. Each class holds its args under their names."""
        super().take_over(earlier, update)
        if update:
            for instance in self._instances.values():
                vars(instance.made).update(self.keywords())


def _not_consensus(problem: "Problem") -> str | None:
    from cpgd.comm.graphs.placement import connected_parts

    shared: list[Any] = []
    for batch in problem.constraints:
        problem.sort_into(batch, [], shared)
    dim = int(problem.offsets[1])
    for batch in shared:
        first = problem.offsets[problem.agent_of[batch.index]]
        whole = set_kind(batch).is_consensus and batch.index.shape[1] == batch.members * dim
        parts = (batch.index - first).reshape(batch.rows, batch.members, -1)
        if not (
            whole and (parts == parts[:, :1]).all() and (np.diff(problem.offsets) == dim).all()
        ):
            name = problem.names[int(batch.label[0])]
            return f"{name} is no consensus on whole vectors; use hpr, or dual_consensus_admm"
    tied = connected_parts(problem.members(shared), problem.agents) == 1
    joined = connected_parts(Groups.from_rows([problem.network()]), problem.agents) == 1
    if not (tied and joined and problem.agents > 1):
        return "it needs a consensus among all of several agents, on a connected network; use hpr"
    return None


def _not_free_consensus(problem: "Problem") -> str | None:
    own = list(problem.own_sets)
    for batch in problem.constraints:
        problem.sort_into(batch, own, [])
    if own and not _not_consensus(problem):
        return "the agents have sets of their own; use consensus_admm or hpr"
    return _not_consensus(problem)


def _not_coupled(problem: "Problem") -> str | None:
    from cpgd.agents.problem.coupling import coupling_rows
    from cpgd.agents.problem.problem import Unfit
    from cpgd.comm.graphs.cliques import TooLarge

    try:
        coupling_rows(problem)
    except (Unfit, TooLarge) as error:
        return f"{error}; use hpr"
    return None


def for_smooth_consensus(guarantee: str, **more: Any) -> Traits:
    return agentwise(Guarantee(guarantee), unfit=_not_free_consensus, nonsmooth_terms=False, **more)


def for_consensus(guarantee: str) -> Traits:
    return agentwise(Guarantee(guarantee), unfit=_not_consensus)


def for_coupling(guarantee: str, **more: Any) -> Traits:
    return agentwise(Guarantee(guarantee), unfit=_not_coupled, user_code=False, **more)
