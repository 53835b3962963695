"""Algorithms from one agent's view, and ways to run them."""

import re

from conftest import ROOT

import cpgd

PAGE = re.findall(
    r"```python\n(.*?)```", (ROOT / "docs/algorithms.md").read_text("utf-8"), re.DOTALL
)


def paper(factory, iterations=60, **changes):
    method = {"name": "python", "factory": factory, **changes.pop("method", {})}
    return cpgd.load("paper").updated({"method": method, "stop.iterations": iterations, **changes})


class Idle:
    def __init__(self, agent, **args):
        self.agent, self.x = agent, agent.start.copy()

    def send(self, k):
        return None

    def receive(self, k, inbox):
        pass


def agents_of(data, **more):
    found = []
    method = {"name": "python", "factory": lambda agent: found.append(agent) or Idle(agent)}
    cpgd.run(cpgd.Scenario(**data, method=method, stop={"iterations": 1}, **more))
    return found[1:]  # the first agent is tried beforehand
