"""What a run holds for one agent, behind the `Agent` that an algorithm sees."""

import zlib
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, NotRequired, TypedDict

import numpy as np

from cpgd.agents.batch import by_agent
from cpgd.agents.shard.shard import Shard
from cpgd.comm.arrays import Floats

from .cliques import Clique, OwnCliques, own_cliques_of
from .own_problem import CallCount, OwnProblem

if TYPE_CHECKING:
    from .coupling import Coupling


class SavedAgent(TypedDict):
    """What a run changes in an agent, under the names that checkpoints have for it."""

    calls: list[int]  # of the gradient, and of the prox
    seen: Floats  # the last values that `project` was given
    rng: NotRequired[np.random.Generator]


class AgentState:
    def __init__(
        self,
        name: str,
        start: Floats,
        neighbor_weights: dict[str, float],
        problem: OwnProblem,
        own_cliques: OwnCliques,
        seed: int,
    ) -> None:
        self.id = name
        self.start = start
        self.neighbor_weights = neighbor_weights  # Metropolis's, by id
        self.problem = problem
        self.own_cliques = own_cliques
        self.calls = CallCount()
        self._seed = seed
        # These parts are made when the algorithm first asks for them. It may then keep them, so
        # the run never replaces them, but changes them in place.
        self._cliques: tuple[Clique, ...] | None = None
        self._coupling: Coupling | None = None
        self._rng: np.random.Generator | None = None

    def cliques(self) -> tuple[Clique, ...]:
        if self._cliques is None:
            self._cliques = self.own_cliques.listed()
        return self._cliques

    def coupling(self) -> "Coupling":
        if self._coupling is None:
            from .coupling import Coupling

            self._coupling = Coupling(self.problem, self.calls)
        return self._coupling

    def rng(self) -> np.random.Generator:
        if self._rng is None:
            name = self.id.encode()
            self._rng = np.random.default_rng([self._seed, zlib.crc32(name), *name])
        return self._rng

    def use_rng(self, generator: np.random.Generator) -> None:
        """Have checkpoints store a generator of the algorithm's choice in place of the agent's."""
        self._rng = generator

    def parts(self) -> dict[str, object]:
        """Return the parts that have been made, under their names in a checkpoint."""
        made = {"cliques": self._cliques, "coupling": self._coupling, "rng": self._rng}
        parts: dict[str, object] = {name: part for name, part in made.items() if part is not None}
        for number, clique in enumerate(self._cliques or ()):
            parts[f"clique {number}"] = clique
        return parts

    def saved(self) -> SavedAgent:
        saved = SavedAgent(
            calls=[self.calls.gradients, self.calls.proxes], seen=self.own_cliques.last_heard
        )
        if self._rng is not None:
            saved["rng"] = self._rng
        return saved

    def restore(self, saved: SavedAgent, parts: Collection[str]) -> None:
        """Take over a saved state, and make the `parts` that the agent had then."""
        self.calls.gradients, self.calls.proxes = saved["calls"]
        self.own_cliques.last_heard[:] = saved["seen"]
        if "rng" in saved:
            self.rng().bit_generator.state = saved["rng"].bit_generator.state
        if "cliques" in parts:
            self.cliques()
        if "coupling" in parts:
            self.coupling()

    def reset_calls(self) -> None:
        self.calls.gradients = 0
        self.calls.proxes = 0

    def renew(self, updated: "AgentState") -> None:
        """Take the numbers of the same agent in an updated problem."""
        last_heard = self.own_cliques.last_heard
        self.problem = updated.problem
        self.own_cliques = updated.own_cliques
        self.own_cliques.last_heard[:] = last_heard
        if self._coupling is not None:
            self._coupling.renew(self.problem)
        if self._cliques is not None:
            for clique, updated_clique in zip(self._cliques, updated.cliques(), strict=True):
                clique.renew(updated_clique)


def agent_states(shard: Shard, problems: list[OwnProblem]) -> Iterator[AgentState]:
    """Yield the state of each of a rank's agents, given their own problems."""
    peers, near = shard.peers, shard.neighborhood
    assert peers
    cliques = by_agent(near.cliques + shard.own_sets, near.agent)
    links = peers.incoming_links()
    first_link = links.receiver.searchsorted(np.arange(len(problems) + 1))
    for place, problem in enumerate(problems):
        number, name = int(peers.own[place]), str(peers.ids[place])
        own_links = slice(first_link[place], first_link[place + 1])
        senders = links.sender[own_links]
        neighbor_ids = peers.ids[senders].tolist()
        weights = dict(zip(neighbor_ids, links.weight[own_links].tolist(), strict=True))
        id_of = dict(zip(peers.graph.agent[senders].tolist(), neighbor_ids, strict=True))
        id_of[number] = name
        own_cliques = own_cliques_of(shard, cliques.get(number, []), problem.components, id_of)
        start = shard.start[problem.components]
        yield AgentState(name, start, weights, problem, own_cliques, peers.seed)
