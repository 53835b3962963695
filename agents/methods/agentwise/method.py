"""Run an instance of an algorithm for each agent. An iteration is one round."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cpgd.agents.batch import AgentError
from cpgd.agents.methods.base import Method
from cpgd.agents.methods.settings import Settings, Step
from cpgd.agents.methods.traits import Guarantee, Traits
from cpgd.agents.shard.context import Context
from cpgd.agents.shard.residuals import Evidence, Residuals, residuals
from cpgd.agents.user_code import describe, files_of
from cpgd.comm.arrays import Ints, offsets_of
from cpgd.comm.mail import EVERYONE, Letter

from .agent import agents_of, calls_of, renew
from .instance import Instance, Mistake, numbers, unstored


def agentwise(guarantee: Guarantee, **more: Any) -> Traits:
    """Return the traits that all such methods have."""
    shared: dict[str, Any] = {"cliques": "chosen", "sends": "messages", "costs": False}
    return Traits(guarantee, **shared | {"distorted_messages": True} | more)


def explained(error: BaseException, factory: Callable[..., Any]) -> str:
    if isinstance(error, Mistake):
        return str(error)
    return describe(error, *files_of(factory))


@dataclass
class Count:
    """The k that the instances are given. It goes on through all the solves of a solver."""

    k: int = 0
    set_back: int = 0  # by how much the run, and so a diminishing step, is behind k

    def schedule(self, step: Step) -> Callable[[int], float]:
        """Return the step as a function of k."""
        return lambda k: step.at(max(k - self.set_back, 1) if self.set_back else k)


class Agentwise(Method):
    """The user's own algorithm."""

    traits = agentwise(
        Guarantee("none: it is your own, so it is judged against the optimum of a central solve"),
        diminishing_step=True,
        args=None,
    )
    every = 20

    def __init__(self, context: Context, settings: Settings) -> None:
        super().__init__(context, settings)
        peers = context.shard.peers
        assert peers
        self.mail, self._optimum = context.open_mail(), settings.optimum
        ended = context.memory.ended if context.memory else None
        self.count: Count = ended.method.count if ended else Count()
        self._factory, self._args = self.algorithm(settings)
        self._agents = agents = list(agents_of(context.shard))
        self._numbers: list[int] = peers.own.tolist()
        self._number = dict(zip(peers.ids.tolist(), peers.known.tolist(), strict=True))
        offsets = offsets_of(np.array([agent.dim for agent in agents])).tolist()
        self._first = dict(zip(self._numbers, offsets, strict=False))
        self._instances: dict[int, Instance] = {}
        self._left_out: dict[str, str] = {}
        if not ended:  # or else `take_over` brings the instances
            self._make_instances()

    def _make_instances(self) -> None:
        try:
            for number, agent in zip(self._numbers, self._agents, strict=True):
                self._instances[number] = Instance(self._factory, agent, self._args)
                self._read_x(number)
        except (Exception, SystemExit) as error:
            raise self._blamed(number, "before the first round", error) from error

    def algorithm(self, settings: Settings) -> tuple[Callable[..., Any], dict[str, Any]]:
        """Return the class, and its keywords."""
        assert settings.factory
        self.step_rule = settings.step or Step(np.nan)
        keywords = settings.keywords()
        if self.step_rule.power:
            keywords["step"] = self.count.schedule(self.step_rule)
        return settings.factory.load(), keywords

    def take_over(self, earlier: Self) -> None:
        """Keep the instances themselves, and give their agents any new numbers."""
        self._instances, self._factory = earlier._instances, earlier._factory
        self.x[:], self.mail.held = earlier.x, earlier.mail.held
        for instance, agent in zip(self._instances.values(), self._agents, strict=True):
            calls_of(instance.agent)[:] = 0, 0
            if self.context.handover.updated:
                renew(instance.agent, agent)

    def set_back(self, iteration: int) -> None:
        self.count.set_back = self.count.k - iteration

    def shift(self, source: Ints) -> None:
        try:
            for number, instance in self._instances.items():
                first = self._first[number]
                instance.shift(source[first : first + instance.agent.dim] - first)
                self._read_x(number)
        except (Exception, SystemExit) as error:
            raise self._blamed(number, "in a shift", error) from error

    def _blamed(self, number: int, when: str, error: BaseException) -> AgentError:
        cause = f"{when}, {explained(error, self._factory)}"
        return AgentError(cause, np.array([self._first[number]]))

    def _read_x(self, number: int) -> None:
        x, first = self._instances[number].x(), self._first[number]
        self.x[first : first + len(x)] = x

    def step(self, iteration: int, checked: bool) -> None:
        awake, instances = self._numbers, self._instances
        self.count.k = k = iteration + self.count.set_back
        if asleep := self.mail.sleepers():
            awake = sorted({*awake} - {*asleep})
        letters: list[Letter] = []
        lone = None
        try:
            for number in awake:
                sent = instances[number].made.send(k)
                if type(sent) is not np.ndarray and isinstance(sent, Mapping):
                    for name, content in instances[number].addressed(sent).items():
                        letters.append(
                            (number, self._number[name], content.shape, content.tobytes())
                        )
                elif sent is not None and self.mail.alone:
                    lone = numbers(sent, "a message")
                elif sent is not None:
                    content = numbers(sent, "a message")
                    letters.append((number, EVERYONE, content.shape, content.tobytes()))
        except (Exception, SystemExit) as error:
            raise self._blamed(number, f"in round {k}", error) from error
        if lone is None:
            inboxes = self.mail.deliver(letters, awake)
        else:
            inboxes = {number: self.mail.broadcast(number, lone)}
        try:
            for number in awake:
                instances[number].made.receive(k, inboxes[number])
                self._read_x(number)
        except (Exception, SystemExit) as error:
            raise self._blamed(number, f"in round {k}", error) from error

    def calls(self, iteration: int) -> tuple[int, int]:
        gradients, proxes = zip(
            *(calls_of(each.agent) for each in self._instances.values()), strict=True
        )
        return sum(gradients), sum(proxes)

    def residuals(self, scale: float) -> Residuals:
        """Nothing is known of the method, so judge x alone: its distance from the sets, and its
        cost against the optimal one."""
        context, x, projection = self.context, self.x, self.context.projection
        miss = projection.misses(context.observer.share(x))
        excess = context.objective.value(x) - (self._optimum if 0 in self._numbers else 0)
        zero = np.zeros(len(x))
        evidence = Evidence(miss, zero, zero, excess, 0, zero + 1)
        return residuals(context, x, evidence, scale)

    def blobs(self) -> dict[int, bytes]:
        blobs = {}
        for number, instance in self._instances.items():
            blobs[number], left_out = instance.saved(self.mail.held.get(number, {}))
            self._left_out |= left_out
        return blobs

    def take_blobs(self, blobs: dict[int, bytes]) -> None:
        for number, instance in self._instances.items():
            self.mail.held[number] = instance.restore(blobs[number])

    def unstored(self) -> list[str]:
        return unstored(self._left_out)
