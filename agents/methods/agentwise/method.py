"""Run an instance of a class for each agent: all `send`, the mail is delivered, all `receive`."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cpgd.agents.batch import AgentError
from cpgd.agents.methods.base import State, Update
from cpgd.agents.methods.settings import Settings, Step
from cpgd.agents.methods.traits import Calls, Guarantee, Traits
from cpgd.agents.shard.context import Context
from cpgd.agents.shard.residuals import AbsoluteResiduals, relative_residuals
from cpgd.agents.termination.statistics import Residuals
from cpgd.comm.arrays import Ints
from cpgd.comm.channels.mail import EVERYONE, Inbox, Letter, Mail

from .agent_state import agent_states
from .base import PeerMethod
from .instance import Factory, Instance, as_floats, explained, unstored_warnings


def per_agent_traits(guarantee: str) -> Traits:
    """Return the traits that every `PerAgent` method has."""
    return Traits(
        Guarantee(guarantee),
        cliques="chosen",
        sends="messages",
        costs=False,
        distorted_messages=True,
    )


@dataclass
class RoundCount:
    """The k that the instances are given. It goes on through all the solves of a solver."""

    k: int = 0
    set_back: int = 0  # by how much the run, and so a diminishing step, is behind k

    def schedule(self, step: Step) -> Callable[[int], float]:
        """Return the step as a function of k."""

        # The args are copied for each agent. A closure is not, so it follows later setbacks.
        def step_at(k: int) -> float:
            return step.at(max(k - self.set_back, 1) if self.set_back else k)

        return step_at


class PerAgent(PeerMethod):
    """A subclass says which class to run, and with which arguments."""

    check_every = 20

    def __init__(self, context: Context, settings: Settings) -> None:
        super().__init__(context, settings)
        self.settings = self.completed(settings)
        self.count = RoundCount()
        self.instances: dict[int, Instance] = {}  # by the agent's number
        self._factory = self.factory()
        self._mail = context.network.channel_as(Mail)
        self._has_faults = context.network.links is not None
        self._numbers: list[int] = self.peers.own.tolist()
        known = self.peers.graph.agent.tolist()
        self._number_of = dict(zip(self.peers.ids.tolist(), known, strict=True))
        self._states = list(agent_states(context.shard, self.own_problems))
        self._left_out: dict[str, str] = {}  # of any checkpoint so far
        if not context.continues:  # or else `take_over` brings the instances
            self._make_instances()

    @abstractmethod
    def factory(self) -> Factory:
        """Return the class."""

    @abstractmethod
    def keywords(self) -> dict[str, Any]:
        """Return the class's arguments."""

    def completed(self, settings: Settings) -> Settings:
        """Return the settings with defaults for missing args. This may take global sums."""
        return settings

    def _make_instances(self) -> None:
        try:
            for number, state in zip(self._numbers, self._states, strict=True):
                instance = Instance(self._factory, state, self.keywords())
                self.x[instance.components] = instance.x()
                self.instances[number] = instance
        except (Exception, SystemExit) as error:
            raise self._blamed(number, "before the first round", error) from error

    def _blamed(self, number: int, when: str, error: BaseException) -> AgentError:
        problem = self.own_problems[self._numbers.index(number)]
        return AgentError(f"{when}, {explained(error, self._factory)}", problem.components[:1])

    # Iterate.

    def run_round(self, iteration: int) -> None:
        k = iteration + self.count.set_back
        self.count.k = k
        awake = self._awake() if self._has_faults else self._numbers
        inboxes = self._send(k, awake)
        try:
            for number in awake:
                instance = self.instances[number]
                instance.algorithm.receive(k, inboxes[number])
                self.x[instance.components] = instance.x()
        except (Exception, SystemExit) as error:
            raise self._blamed(number, f"in round {k}", error) from error

    def _awake(self) -> list[int]:
        asleep = set(self._mail.sleepers())
        return [number for number in self._numbers if number not in asleep]

    def _send(self, k: int, awake: list[int]) -> dict[int, Inbox]:
        """Collect the agents' messages, and exchange them in one round."""
        mail = self._mail
        letters: list[Letter] = []
        broadcast = None  # the message of a rank's only agent to all, which takes a faster way
        try:
            for number in awake:
                instance = self.instances[number]
                sent = instance.algorithm.send(k)
                if sent is None:
                    continue
                # The first test only saves the time of the second.
                if type(sent) is not np.ndarray and isinstance(sent, Mapping):
                    for name, content in instance.addressed(sent).items():
                        receiver = self._number_of[name]
                        letters.append((number, receiver, content.shape, content.tobytes()))
                elif mail.can_broadcast:
                    broadcast = as_floats(sent, "a message")
                else:
                    content = as_floats(sent, "a message")
                    letters.append((number, EVERYONE, content.shape, content.tobytes()))
        except (Exception, SystemExit) as error:
            raise self._blamed(number, f"in round {k}", error) from error
        if broadcast is None:
            return mail.deliver(letters, awake)
        return {number: mail.broadcast(number, broadcast)}

    # Report.

    def calls(self, iterations: int) -> Calls:
        counts = [instance.state.calls for instance in self.instances.values()]
        return Calls(
            gradients=sum(count.gradients for count in counts),
            proxes=sum(count.proxes for count in counts),
        )

    def residuals(self, first_size: float) -> Residuals:
        """Nothing is known of the method, so judge x alone: its distance from the sets, and its
        cost against the optimal one."""
        context, x = self.context, self.x
        distances = context.projection.distances(context.network.observer.share(x))
        cost_gap = context.objective.value(x)
        if 0 in self.instances:  # the ranks' parts are summed, so only one subtracts the optimum
            cost_gap -= self.settings.optimum
        zero = np.zeros(len(x))
        errors = AbsoluteResiduals(
            primal=distances,
            dual=zero,
            dual_size=zero,
            complementarity=cost_gap,
            gap_term=0,
            unit=np.ones(len(x)),
        )
        return relative_residuals(context, x, errors, first_size)

    # Store.

    def state(self) -> State:
        by_agent = {}
        for number, instance in self.instances.items():
            saved = instance.saved(self._mail.under_way.by_receiver.get(number, {}))
            by_agent[number] = saved.data
            self._left_out |= saved.left_out
        warnings = unstored_warnings(self._left_out)
        return super().state()._replace(by_agent=by_agent, warnings=warnings)

    def restore(self, state: State) -> None:
        for number, instance in self.instances.items():
            self._mail.under_way.by_receiver[number] = instance.restore(state.by_agent[number])

    def take_over(self, earlier: Self, update: Update | None) -> None:
        """Keep the instances themselves, and give their agents any new numbers."""
        self.instances = earlier.instances
        self.count = earlier.count
        self.x[:] = earlier.x
        self._factory = earlier._factory
        self._mail.take_over(earlier._mail)
        for instance in self.instances.values():
            instance.state.reset_calls()
        if update is None:
            self.step_rule = earlier.step_rule
            return
        for instance, updated in zip(self.instances.values(), self._states, strict=True):
            instance.state.renew(updated)
        if update.shift is not None:
            self._shift(update.shift)
        self.count.set_back = self.count.k - update.iteration

    def _shift(self, source: Ints) -> None:
        try:
            for number in self._numbers:
                instance = self.instances[number]
                own = instance.components
                instance.shift(source[own] - own.start)
                self.x[own] = instance.x()
        except (Exception, SystemExit) as error:
            raise self._blamed(number, "in a shift", error) from error
