"""Relaxation and successive distributed decomposition (Notarnicola and Notarstefano)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cpgd.agents.methods.agentwise.agent import Agent, Inbox
from cpgd.agents.methods.settings import Settings, Step
from cpgd.comm.arrays import Floats

from .base import Rival, for_coupling


class Rsdd:
    """x, μ = the solution and multipliers of: min f_i + M·ρ, with g_i(x) + y ≤ ρ and ρ ≥ 0.

    y += α_k·Σ_j (μ_j − μ). The authors keep a λ_ij for each neighbor; y is their Σ λ_ij − λ_ji.
    """

    def __init__(self, agent: Agent, step: Callable[[int], float], bound: float) -> None:
        self.agent, self.step, self.bound, self.x = agent, step, bound, agent.start.copy()
        self.y = np.zeros((2, len(agent.coupling.lower)))
        self.sides = np.isfinite([agent.coupling.upper, agent.coupling.lower])

    def send(self, k: int) -> Floats:
        self.x, multipliers = self.agent.coupling.relaxed(self.y, self.bound)
        self.mu: Floats = multipliers[self.sides]
        return self.mu

    def receive(self, k: int, inbox: Inbox) -> None:
        self.y[self.sides] += self.step(k) * sum(other - self.mu for other in inbox.values())


class Method(Rival):
    agent_class = Rsdd
    traits = for_coupling(
        "approaches an optimum if the agents' sets are bounded, `bound` exceeds the 1-norm of the "
        "optimal multipliers, and the step diminishes like 1/k^a, with ½ < a ≤ 1",
        diminishing_step=True,
        args=("bound",),
    )

    def algorithm(self, settings: Settings) -> Callable[..., Any]:
        bound, step = settings.args.get("bound"), settings.step
        if bound is None or step is None:
            scales, peers = self.scales(), self.context.shard.peers
            assert peers and not isinstance(peers.rows, str)
            # A price is about a slope over a coefficient, and a share should move by about 1.
            _, largest = self.context.network.reduce((), np.abs(peers.rows[0]).max(axis=1).tolist())
            sizes = np.array([size for size in largest if size] or [1.0])
            bound = bound or float(scales.slope * (2 / sizes).sum())
            step = step or Step(float(sizes.mean() ** 2) / (scales.slope * scales.degree), 0.51)
        self.step_rule, self._bound = step, bound
        return Rsdd

    def keywords(self) -> dict[str, Any]:
        return super().keywords() | {"bound": self._bound}
