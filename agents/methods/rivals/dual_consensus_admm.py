"""Dual consensus ADMM (Chang, Hong and Wang), with `step` as the penalty c."""

import numpy as np

from cpgd.agents.methods.agentwise.agent import Agent, Inbox
from cpgd.agents.methods.settings import Step
from cpgd.comm.arrays import Floats

from .base import Rival, for_coupling


class DualConsensusAdmm:
    """ADMM for a consensus on the prices y. With d neighbors, and e = A_i·x − its share:

    p += c·Σ_j (y − y_j);  ℓ = (c·Σ_j (y + y_j) − p)/(2cd)
    x = argmin f_i + ℓ·e + ‖e‖²/(4cd);  y ← ℓ + e/(2cd)
    """

    def __init__(self, agent: Agent, step: float) -> None:
        self.agent, self.step, self.x = agent, step, agent.start.copy()
        self.y, self.p = np.zeros((2, len(agent.coupling.lower)))

    def send(self, k: int) -> Floats:
        return np.asarray(self.y)

    def receive(self, k: int, inbox: Inbox) -> None:
        pull = self.step * sum(other - self.y for other in inbox.values())
        self.p = self.p - pull
        step = 1 / (2 * self.step * len(self.agent.neighbors))
        price = self.y + step * (pull - self.p)
        self.x, excess = self.agent.coupling.penalized(price, step)
        self.y = price + step * excess


class Method(Rival):
    agent_class = DualConsensusAdmm
    traits = for_coupling("converges to an optimum for any penalty")

    def default_step(self) -> Step:
        scales = self.scales()
        return Step(0.25 / (scales.curvature * scales.mean_degree))
