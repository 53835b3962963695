"""NIDS (Li, Shi and Yan): x⁺ = (I + W)/2·(2x − x⁻ − α·(∇f(x) − ∇f(x⁻)))."""

from cpgd.agents.methods.agentwise.agent import Agent, Inbox
from cpgd.agents.methods.settings import Step
from cpgd.comm.arrays import Floats, Ints

from .base import Baseline
from .problem_classes import for_smooth_consensus


class Nids:
    def __init__(self, agent: Agent, step: float) -> None:
        self.agent = agent
        self.step = step
        self.descended = agent.start - step * agent.gradient(agent.start)
        self.x = self.descended.copy()

    def send(self, k: int) -> Floats:
        descended = self.x - self.step * self.agent.gradient(self.x)
        self.sent = self.x + descended - self.descended
        self.descended = descended
        return self.sent

    def receive(self, k: int, inbox: Inbox) -> None:
        self.x = (self.sent + self.agent.mix(self.sent, inbox)) / 2

    def shift_horizon(self, source: Ints) -> None:
        self.x = self.x[source]
        self.descended = self.descended[source]


class NidsMethod(Baseline):
    agent_class = Nids
    traits = for_smooth_consensus("converges to an optimum for a step below 2/L, on any network")

    def default_step(self) -> Step:
        return Step(1 / self.scales.smoothness)
