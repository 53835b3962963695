"""The object that an algorithm gets for each agent. Its public names are those of the manual."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from cpgd.comm.arrays import Floats

from .agent_state import AgentState
from .cliques import Clique

if TYPE_CHECKING:
    from .coupling import Coupling

Inbox = Mapping[str, Floats]  # by the sender's id


class Agent:
    def __init__(self, state: AgentState) -> None:
        self.id = state.id
        self.dim = len(state.start)
        self.start = state.start
        self.neighbors = tuple(state.neighbor_weights)
        self._state = state
        # The last mix's senders, and its weights, with the agent's own first.
        self._senders: tuple[str, ...] | None = None
        self._weights: Floats = np.ones(1)

    def __repr__(self) -> str:
        return f"<Agent {self.id!r}>"

    def value(self, x: ArrayLike) -> float:
        return self._state.problem.objective.value(self._vector(x))

    def gradient(self, x: ArrayLike) -> Floats:
        state = self._state
        state.calls.gradients += 1
        return state.problem.objective.gradient(self._vector(x))

    def prox(self, v: ArrayLike, step: float) -> Floats:
        """Return argmin f_i(x) + ‖x − v‖²/(2·step), over the agent's own sets."""
        if not 0 < step < np.inf:
            raise ValueError(f"the step of a prox must be above 0 and finite, not {step}")
        state = self._state
        state.calls.proxes += 1
        return state.problem.prox(self._vector(v), 1 / float(step))

    def mix(self, own: ArrayLike, inbox: Inbox) -> Floats:
        """Return the mean with Metropolis's weights. A missing neighbor's goes to `own`."""
        own = np.asarray(own, float)
        senders = tuple(inbox)
        if senders != self._senders:
            weights = [self._state.neighbor_weights[sender] for sender in senders]
            self._weights = np.array([1 - sum(weights), *weights])
            self._senders = senders
        try:
            values = np.array([own, *inbox.values()], float)
        except ValueError:
            raise ValueError(f"mix needs messages of the shape of `own`, {own.shape}") from None
        mean: Floats
        if own.ndim < 2:
            mean = self._weights.dot(values)
        else:
            mean = self._weights.dot(values.reshape(len(values), -1)).reshape(own.shape)
        return mean

    def project(self, own: ArrayLike, inbox: Inbox) -> Floats:
        """Return the paper's T_i. A missing neighbor keeps its last x, or its start."""
        return self._state.own_cliques.project(self._vector(own), inbox)

    @cached_property
    def cliques(self) -> tuple[Clique, ...]:
        return self._state.cliques()

    @cached_property
    def coupling(self) -> "Coupling":
        return self._state.coupling()

    @property
    def rng(self) -> np.random.Generator:
        return self._state.rng()

    @rng.setter
    def rng(self, generator: np.random.Generator) -> None:
        self._state.use_rng(generator)

    def _vector(self, x: ArrayLike) -> Floats:
        vector = np.asarray(x, float)
        if vector.size != self.dim:
            raise ValueError(f"the agent has {self.dim} components, and this has {vector.size}")
        return vector.reshape(self.dim)
