"""Run an instance of an algorithm for each agent. An iteration is one round."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cpgd.agents.batch import AgentError
from cpgd.agents.methods.base import Method, State, Update
from cpgd.agents.methods.settings import Settings, Step
from cpgd.agents.methods.traits import Calls, Guarantee, Traits
from cpgd.agents.shard.context import Context
from cpgd.agents.shard.residuals import AbsoluteResiduals, relative_residuals
from cpgd.agents.termination.statistics import Residuals
from cpgd.agents.user_code import describe, files_of
from cpgd.comm.arrays import Ints, offsets_of
from cpgd.comm.channels.mail import EVERYONE, Letter, Mail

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
    check_every = 20

    def __init__(self, context: Context, settings: Settings) -> None:
        super().__init__(context, settings)
        peers = context.shard.peers
        assert peers
        self.mail, self._optimum = context.network.channel_as(Mail), settings.optimum
        self.count, self._settings = Count(), settings
        self._factory = self.algorithm(settings)
        self._agents = agents = list(agents_of(context.shard))
        self._numbers: list[int] = peers.own.tolist()
        self._number = dict(zip(peers.ids.tolist(), peers.graph.agent.tolist(), strict=True))
        offsets = offsets_of(np.array([agent.dim for agent in agents])).tolist()
        self._first = dict(zip(self._numbers, offsets, strict=False))
        self._instances: dict[int, Instance] = {}
        self._left_out: dict[str, str] = {}
        if not context.continues:  # or else `take_over` brings the instances
            self._make_instances()

    def _make_instances(self) -> None:
        try:
            for number, agent in zip(self._numbers, self._agents, strict=True):
                self._instances[number] = Instance(self._factory, agent, self.keywords())
                self._read_x(number)
        except (Exception, SystemExit) as error:
            raise self._blamed(number, "before the first round", error) from error

    def algorithm(self, settings: Settings) -> Callable[..., Any]:
        """Choose the step, and return the class."""
        assert settings.factory
        self.step_rule = settings.step or Step(np.nan)
        return settings.factory.load()

    def keywords(self) -> dict[str, Any]:
        """Return the class's arguments."""
        keywords = self._settings.keywords()
        if self.step_rule.power:
            keywords["step"] = self.count.schedule(self.step_rule)
        return keywords

    def take_over(self, earlier: Self, update: Update | None) -> None:
        """Keep the instances themselves, and give their agents any new numbers."""
        self._instances, self._factory = earlier._instances, earlier._factory
        self.x[:], self.mail.under_way, self.count = (
            earlier.x,
            earlier.mail.under_way,
            earlier.count,
        )
        for instance, agent in zip(self._instances.values(), self._agents, strict=True):
            calls_of(instance.agent)[:] = 0, 0
            if update:
                renew(instance.agent, agent)
        if update is None:
            self.step_rule = earlier.step_rule
            return
        if update.shift is not None:
            self._shift(update.shift)
        self.count.set_back = self.count.k - update.iteration

    def _shift(self, source: Ints) -> None:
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

    def iterate(self, first: int, last: int, checked: bool) -> None:
        for iteration in range(first, last + 1):
            self._run_round(iteration)

    def _run_round(self, iteration: int) -> None:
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
                elif sent is not None and self.mail.can_broadcast:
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

    def calls(self, iterations: int) -> Calls:
        gradients, proxes = zip(
            *(calls_of(each.agent) for each in self._instances.values()), strict=True
        )
        return Calls(sum(gradients), sum(proxes))

    def residuals(self, first_size: float) -> Residuals:
        """Nothing is known of the method, so judge x alone: its distance from the sets, and its
        cost against the optimal one."""
        context, x, projection = self.context, self.x, self.context.projection
        miss = projection.distances(context.network.observer.share(x))
        excess = context.objective.value(x) - (self._optimum if 0 in self._numbers else 0)
        zero = np.zeros(len(x))
        errors = AbsoluteResiduals(miss, zero, zero, excess, 0, zero + 1)
        return relative_residuals(context, x, errors, first_size)

    def state(self) -> State:
        by_agent = {}
        for number, instance in self._instances.items():
            queued = self.mail.under_way.by_receiver.get(number, {})
            by_agent[number], left_out = instance.saved(queued)
            self._left_out |= left_out
        return super().state()._replace(by_agent=by_agent, warnings=unstored(self._left_out))

    def restore(self, state: State) -> None:
        for number, instance in self._instances.items():
            self.mail.under_way.by_receiver[number] = instance.restore(state.by_agent[number])
