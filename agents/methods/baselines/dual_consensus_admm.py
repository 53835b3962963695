"""Dual consensus ADMM (Chang, Hong and Wang), with `step` as the penalty c."""

import numpy as np

from cpgd.agents.methods.agentwise.agent import Agent, Inbox
from cpgd.agents.methods.settings import Step
from cpgd.comm.arrays import Floats

from .base import Baseline
from .problem_classes import for_coupling


class DualConsensusAdmm:
    """ADMM for a consensus on the prices y. With d neighbors, and e = A_i·x − its share:

    p += c·Σ_j (y − y_j);  ℓ = (c·Σ_j (y + y_j) − p)/(2cd)
    x = argmin f_i + ℓ·e + ‖e‖²/(4cd);  y ← ℓ + e/(2cd)
    """

    def __init__(self, agent: Agent, step: float) -> None:
        self.agent = agent
        self.step = step
        self.x = agent.start.copy()
        self.y: Floats = np.zeros(len(agent.coupling.lower))
        self.p: Floats = np.zeros(len(agent.coupling.lower))

    def send(self, k: int) -> Floats:
        return self.y

    def receive(self, k: int, inbox: Inbox) -> None:
        disagreement = self.step * sum(other - self.y for other in inbox.values())
        self.p = self.p - disagreement
        step = 1 / (2 * self.step * len(self.agent.neighbors))
        price = self.y + step * (disagreement - self.p)
        self.x, excess = self.agent.coupling.penalized(price, step)
        self.y = price + step * excess


class DualConsensusAdmmMethod(Baseline):
    agent_class = DualConsensusAdmm
    traits = for_coupling("converges to an optimum for any penalty")

    def default_step(self) -> Step:
        return Step(0.25 / (self.scales.curvature * self.scales.mean_degree))
