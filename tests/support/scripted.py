"""A method whose reports follow a script, to test the run loop apart from any algorithm."""

from functools import cache
from unittest import mock

from one_rank import config_and_shard, pair

from cpgd.agents.methods.base import ExactMethod, Method
from cpgd.agents.methods.settings import Step
from cpgd.agents.methods.traits import Guarantee, Traits
from cpgd.agents.shard.warm_start import WarmStart
from cpgd.agents.termination.rules import Criteria
from cpgd.agents.termination.statistics import Certificates, Report, Residuals, Sums
from cpgd.comm.transport.world import World
from cpgd.runner.engine import run_state
from cpgd.runner.engine.loop import Loop
from cpgd.runner.engine.memory import FIRST_SOLVE


class Scripted(Method):
    """Each iteration adds 1 to x. Both residuals are 1/k. It notes the calls that it gets."""

    traits = Traits(Guarantee("none"))
    step_rule = Step(1.0)

    def __init__(self, context, settings):
        super().__init__(context, settings)
        self.iteration = 0
        self.iterated, self.checked, self.reported, self.measured = [], [], [], []

    def iterate(self, first, last, checked):
        for self.iteration in range(first, last + 1):
            self.iterated.append(self.iteration)
            self.x += 1
            for _ in range(self.rounds_per_iteration):
                self.context.network.channel.swap()
        if checked:
            self.checked.append(last)

    def report(self, opening):
        assert self.checked[-1] == self.iteration
        self.reported.append(self.iteration)
        return super().report(opening)

    def residuals(self, first_size):
        assert self.checked[-1] == self.iteration
        self.measured.append(self.iteration)
        self.first_size = first_size
        return Residuals(*[1 / self.iteration] * 3)


class ScriptedExact(Scripted, ExactMethod):
    """Its sums tell the iteration k that they are from, and give the lower bound 1/(2k)."""

    proved = Certificates()

    def __init__(self, context, settings):
        super().__init__(context, settings)
        self.adapted, self.examined = [], []

    def report(self, opening):
        # With ‖x‖ = 1000 and ‖1‖ = 1, the bound is ‖p − x‖/2.
        sums = Sums(self.iteration**-2, x=1e6, ones=1.0, primal_movement=self.iteration)
        return Report(super().report(opening).size, sums)

    def adapt(self, check):
        self.adapted.append(check)

    def certificates(self, first_size):
        self.examined.append(self.iteration)
        return self.proved

    def conflicts(self):
        return []

    def warm_start(self, converged):
        return WarmStart.at(self.x.copy(), converged)

    def start_from(self, start, *, trusted):
        self.x[:] = start.x


class Root:
    """Keeps what rank 0 would write to the disk and to the terminal."""

    def __init__(self, resumed=None):
        self.resumed, self.saved, self.shown = resumed, [], []

    def save(self, state):
        # The real one writes the arrays at once, so they may be the run's own.
        fields = {name: values.copy() for name, values in state.fields.items()}
        self.saved.append(state._replace(fields=fields))

    def show(self, iteration, residual):
        self.shown.append((iteration, residual))


@cache
def _problem():
    """Minimize ½‖x‖² from x = 0, subject to x₁ + x₂ = 0."""
    return config_and_shard(pair({"type": "squared_distance", "center": 0}, {"equals": 0}))


def loop_of(
    kind=Scripted,
    *,
    iterations=1000,
    tolerance=None,
    seconds=None,
    record=None,
    root=None,
    memory=None,
    handover=FIRST_SOLVE,
    **changes,
):
    """Return a loop around a kind of method. `record` and `changes` set fields of its config."""
    config, shard = _problem()
    config = config._replace(
        stop=Criteria(iterations, tolerance, seconds),
        recording=config.recording._replace(**record or {}),
        resumed=bool(root and root.resumed),
        **changes,
    )
    with mock.patch.object(run_state, "METHODS", {config.settings.name: kind}):
        return Loop(World(), config, shard, root, memory, handover)


def finished(kind=Scripted, **options):
    """Run a loop to its end, and return its method and its outcome."""
    loop = loop_of(kind, **options)
    outcome = loop.outcome(loop.iterate())
    return loop.run.method, outcome
