"""The optimum that a run is measured against, or judged by: found by the quickest solver."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from cpgd.agents.conic import Stopped, Watch
from cpgd.agents.methods.settings import Settings
from cpgd.agents.problem.central import Central, cones_in_cost, optimal, solve_centrally
from cpgd.agents.problem.merged import MergedRegression
from cpgd.agents.problem.warm_start import State
from cpgd.agents.shard.objective import Objective
from cpgd.agents.termination.rules import Criteria
from cpgd.comm.transport.world import World
from cpgd.scenarios.files.errors import InputError
from cpgd.scenarios.format.model import DEFAULT_ITERATIONS, Model
from cpgd.scenarios.syntax.schema import RecordSpec

from . import known_optima, stop_request
from .known_optima import Reference, SolverName
from .root import Options, ProgressBar, RootRank

TOLERANCE = 1e-10
LIMIT = 60.0  # seconds, unless the scenario has a limit of its own
LEAST_LIMIT = 5.0
FIRST_TURN = 5.0  # seconds that each solver gets before either gets more
FIRST_TURN_ON_CONES = 15.0  # with many cones, either solver may need this long
MANY_CONES = 4000
FEW_AGENTS = 10  # with many cones and no more agents than this, hpr tends to be the quicker
INTERRUPTED = "unavailable: the search was interrupted"


def judge(
    model: Model,
    options: Options,
    warn: Callable[[str], None],
    *,
    verified: Central | None = None,
    folder: Path | None = None,
    fingerprint: str = "",
) -> Central | None:
    """Return the optimum, if the method cannot tell by itself when it has converged.

    `verified` is Clarabel's answer, if it has been asked already. A run's `folder` keeps the
    optimum, under the scenario's `fingerprint`, for when the run continues.
    """
    if not (model.traits.judged_centrally and model.stop.tolerance):
        return None
    limit = max(model.stop.seconds or LIMIT, LEAST_LIMIT)
    reference = known_optima.read(folder, fingerprint, model) if folder else None
    if reference is None:
        if verified and _is_answer(verified):
            reference = Reference(verified, "Clarabel")
        else:
            reference = reference_optimum(model, World(), options, limit)
        if folder and _is_answer(reference.central):
            known_optima.write(folder, fingerprint, model, reference)
    optimum = reference.central
    warning = f"the run cannot converge: the optimum is {optimum.status}"
    if not _is_answer(optimum) and optimum.status != INTERRUPTED and warning not in model.warnings:
        model.warnings.append(warning)
        warn(warning)
    return optimum


def reference_optimum(model: Model, world: World, options: Options, limit: float) -> Reference:
    """Search for at most `limit` seconds, unless this process has done so already."""
    key = known_optima.key_of(model)
    if reference := known_optima.recall(key, model, limit):
        return reference
    try:
        reference = _Search(model, world, options, limit).run()
    finally:
        if options.bar:
            options.bar.clear()
    if reference.central.status != INTERRUPTED:
        known_optima.remember(key, model, limit, reference)
    return reference


def _is_answer(central: Central) -> bool:
    return not central.status.startswith("unavailable")


class _Progress:
    """Shows either solver's progress as that of the search."""

    def __init__(self, bar: ProgressBar | None, limit: float) -> None:
        self._bar, self._limit, self._began = bar, limit, time.monotonic()
        self.solver = ""

    def draw(self, share: float, text: str) -> None:
        if self._bar:
            share = max(share, (time.monotonic() - self._began) / self._limit)
            self._bar.draw(min(share, 0.99), f"optimum by {self.solver}: {text}")

    def clear(self) -> None:
        """The bar stays until the search ends."""


class _Search:
    """Newton's method goes first where it applies. Then Clarabel and hpr take turns, so that a
    wrong guess of the quicker one costs little."""

    def __init__(self, model: Model, world: World, options: Options, limit: float) -> None:
        self._model, self._world, self._limit = model, world, limit
        self._progress = _Progress(options.bar, limit)
        self._options = Options(options.timeout, bar=self._progress, history=False)
        self._state: State | None = None  # where hpr's last turn ended

    def run(self) -> Reference:
        deadline = time.monotonic() + self._limit
        if central := self._by_newton(self._limit / 2):
            return Reference(central, "Newton")
        if stop_request.requested():
            return Reference(Central(INTERRUPTED), "Newton")
        solvers: dict[SolverName, Callable[[float], Central | None]] = {
            "Clarabel": self._by_clarabel,
            "hpr": self._by_hpr,
        }
        order, first_turns = list(solvers), [FIRST_TURN, FIRST_TURN]
        if cones_in_cost(self._model.problem) >= MANY_CONES:
            first_turns[0] = FIRST_TURN_ON_CONES
            if self._model.problem.agents <= FEW_AGENTS:
                order.reverse()
        failures: dict[str, str] = {}
        for turn, name in enumerate(order * 2):
            left = deadline - time.monotonic()
            if name in failures or left <= 0:
                continue
            if failures or turn == 3:
                seconds = left
            elif turn == 2:
                seconds = 0.75 * left
            else:
                seconds = min(first_turns[turn], left / 2)
            self._progress.solver = name
            central = solvers[name](seconds)
            if central and _is_answer(central):
                return Reference(central, name, clarabel_failed="Clarabel" in failures)
            if stop_request.requested():
                return Reference(Central(INTERRUPTED), name)
            if central:
                failures[name] = central.status.removeprefix("unavailable: ")
        if len(failures) == len(solvers):
            cause = f"Clarabel gave none, and {failures['hpr']}"
        else:
            cause = f"it was not found in {self._limit:g} s; a larger stop.seconds allows more"
        return Reference(Central(f"unavailable: {cause}"), "hpr")

    def _by_newton(self, seconds: float) -> Central | None:
        """Return None if it does not apply, or finds no optimum in time."""
        deadline = time.monotonic() + seconds

        def should_stop(iteration: int) -> bool:
            self._progress.draw(0, f"iteration {iteration:,}")
            return stop_request.requested() or time.monotonic() > deadline

        self._progress.solver = "Newton's method"
        regression = MergedRegression.of(self._model.problem)
        return regression.solve(should_stop) if regression else None

    def _by_clarabel(self, seconds: float) -> Central | None:
        """Return None if the time ran out."""

        def should_stop(iteration: int) -> bool:
            self._progress.draw(0, f"iteration {iteration:,}")
            return stop_request.requested()

        try:
            watch = Watch(time.monotonic() + seconds, should_stop)
            return solve_centrally(self._model.problem, watch)
        except Stopped:
            return None

    def _by_hpr(self, seconds: float) -> Central | None:
        """Return None if the time ran out."""
        problem = self._model.problem
        exact = replace(
            self._model,
            settings=Settings("hpr", None),
            mode="separate",
            stop=Criteria(DEFAULT_ITERATIONS, TOLERANCE, seconds),
            faults=None,
            record=RecordSpec(trajectories=False),
        )
        try:
            root = RootRank(exact, self._options, warm_start=self._state)
        except InputError:
            return Central("unavailable: hpr cannot take this problem")
        result = root(self._world)
        if result.status == "time_limit":
            self._state = result._state
            return None
        if result.status in ("infeasible", "unbounded"):
            return Central(result.status)
        if result.status != "converged":
            return Central(f"unavailable: hpr ended with {result.status}")
        if problem.hidden is not None:
            return Central("optimal", result.objective, result.x)
        best = optimal(Objective.of(problem.terms + problem.costs, problem.size), result.x)
        return best._replace(objective=result.objective)
