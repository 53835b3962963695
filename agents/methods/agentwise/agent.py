"""The object that an algorithm gets for each agent. It holds that agent's data only."""

import zlib
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from cpgd.agents.batch import Batch, by_agent
from cpgd.agents.shard.objective import Objective
from cpgd.agents.shard.shard import Shard
from cpgd.comm.arrays import Floats, positions_by_key

from .cliques import AgentCliques, Clique, Places

if TYPE_CHECKING:
    from .coupling import Coupling
    from .prox import Prox

Inbox = Mapping[str, Floats]


class Agent:
    def __init__(
        self,
        name: str,
        start: Floats,
        shares: dict[str, float],
        terms: list[Batch],
        sets: list[Batch],
        cliques: AgentCliques,
        rows: tuple[Floats, Floats, Floats] | str,
        seed: int,
    ) -> None:
        self.id, self.dim, self.start, self.neighbors = name, len(start), start, tuple(shares)
        self._shares = shares
        self._terms, self._sets, self._cliques = terms, sets, cliques
        self._rows, self._seed = rows, seed
        self._mixed: tuple[str, ...] | None = None  # whose weights the last mix used
        self._calls = [0, 0]  # of the gradient, and of a prox or a local solve

    def __repr__(self) -> str:
        return f"<Agent {self.id!r}>"

    def _vector(self, x: ArrayLike) -> Floats:
        vector = np.asarray(x, float)
        if vector.size != self.dim:
            raise ValueError(f"the agent has {self.dim} components, and this has {vector.size}")
        return vector.reshape(self.dim)

    @cached_property
    def _objective(self) -> Objective:
        return Objective.of(self._terms, self.dim)

    def value(self, x: ArrayLike) -> float:
        return self._objective.value(self._vector(x))

    def gradient(self, x: ArrayLike) -> Floats:
        self._calls[0] += 1
        return self._objective.gradient(self._vector(x))

    @cached_property
    def _prox(self) -> "Prox":
        from .prox import Prox

        return Prox(self._objective, self._terms, self._sets)

    def prox(self, v: ArrayLike, step: float) -> Floats:
        """Return argmin f_i(x) + ‖x − v‖²/(2·step), over the agent's own sets."""
        if not 0 < step < np.inf:
            raise ValueError(f"the step of a prox must be above 0 and finite, not {step}")
        self._calls[1] += 1
        return self._prox(self._vector(v), 1 / float(step))

    def mix(self, own: ArrayLike, inbox: Inbox) -> Floats:
        """Return the mean with Metropolis's weights. A missing neighbor's goes to `own`."""
        own = np.asarray(own, float)
        if (names := tuple(inbox)) != self._mixed:
            shares = [self._shares[name] for name in names]
            self._mixed, self._mixture = names, np.array([1 - sum(shares), *shares])
        try:
            values = np.array([own, *inbox.values()], float)
        except ValueError:
            raise ValueError(f"mix needs messages of the shape of `own`, {own.shape}") from None
        mean: Floats = self._mixture.dot(
            values if own.ndim < 2 else values.reshape(len(values), -1)
        )
        return mean if own.ndim < 2 else mean.reshape(own.shape)

    def project(self, own: ArrayLike, inbox: Inbox) -> Floats:
        """Return the paper's T_i. A missing neighbor keeps its last x, or its start."""
        return self._cliques.project(self._vector(own), inbox)

    @cached_property
    def cliques(self) -> tuple[Clique, ...]:
        return self._cliques.listed()

    @cached_property
    def coupling(self) -> "Coupling":
        from .coupling import Coupling

        if isinstance(self._rows, str):
            raise ValueError(f"the problem has no coupling rows: {self._rows}")
        return Coupling(*self._rows, self._terms, self._sets, self._calls)

    @cached_property
    def rng(self) -> np.random.Generator:
        name = self.id.encode()
        return np.random.default_rng([self._seed, zlib.crc32(name), *name])


def own_state(agent: Agent) -> dict[str, Any]:
    """Return what a run changes in an agent, by reference."""
    state = {"calls": agent._calls, "seen": agent._cliques.view}
    return state | ({"rng": agent.rng} if "rng" in vars(agent) else {})


def restore_own(agent: Agent, state: dict[str, Any]) -> None:
    agent._calls[:], agent._cliques.view[:] = state["calls"], state["seen"]
    if "rng" in state:
        agent.rng.bit_generator.state = state["rng"].bit_generator.state


def renew(agent: Agent, updated: Agent) -> None:
    """Give an agent the numbers of another, in place, since an instance may hold its parts."""
    made = vars(agent)
    updated._cliques.view[:] = agent._cliques.view
    agent._terms, agent._sets, agent._cliques = updated._terms, updated._sets, updated._cliques
    agent._rows = updated._rows
    made.pop("_objective", None)
    made.pop("_prox", None)
    if "coupling" in made:
        agent.coupling.renew(updated.coupling)
    if "cliques" in made:
        for clique, updated_clique in zip(agent.cliques, updated.cliques, strict=True):
            vars(clique).update(vars(updated_clique))


def calls_of(agent: Agent) -> list[int]:
    return agent._calls


def agents_of(shard: Shard) -> Iterator[Agent]:
    peers, near = shard.peers, shard.neighborhood
    assert peers
    terms, sets = by_agent(shard.terms, near.agent), by_agent(peers.own_sets, near.agent)
    cliques = by_agent(near.cliques + shard.own_sets, near.agent)
    owned = positions_by_key(near.agent[: near.halo.own])
    links = peers.incoming_links()
    for row, (number, own) in enumerate(zip(peers.own.tolist(), owned, strict=True)):
        name, others = str(shard.ids[row]), slice(*links.receiver.searchsorted([row, row + 1]))
        names = dict(
            zip(
                peers.graph.agent[links.sender[others]].tolist(),
                peers.ids[links.sender[others]].tolist(),
                strict=True,
            )
        )
        mine = cliques.get(number, [])
        places = np.concatenate([own, *(batch.index.ravel() for batch in mine)])
        places = np.concatenate([own, np.setdiff1d(places, own)])
        position = np.vectorize({p: n for n, p in enumerate(places.tolist())}.get, [np.intp])
        owners = [(names | {number: name}).get(agent) for agent in near.agent[places].tolist()]
        known = Places(owners, *(each[places] for each in peers.components))
        rows = peers.rows
        yield Agent(
            name,
            shard.start[own],
            dict(zip(names.values(), links.weight[others].tolist(), strict=True)),
            [batch.at(batch.index - own[0]) for batch in terms.get(number, [])],
            [batch.at(batch.index - own[0]) for batch in sets.get(number, [])],
            AgentCliques([batch.at(position(batch.index)) for batch in mine], known, len(own)),
            rows if isinstance(rows, str) else (rows[0][:, own], rows[1].copy(), rows[2].copy()),
            peers.seed,
        )
