"""One run as rank 0 sees it: hand out the shards, take part, and store the result."""

import math
import shutil
import time
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from cpgd.agents.problem.partition import Whole
from cpgd.agents.problem.warm_start import Naming, State
from cpgd.agents.shard.meter import iterates_at_once
from cpgd.agents.termination.status import Status
from cpgd.comm.transport.world import World
from cpgd.runner.store import checkpoint, snapshot
from cpgd.runner.store.atomic import write_files
from cpgd.runner.store.checkpoint import Identity
from cpgd.runner.store.folder import ERROR_FILE, OUTPUTS, REPLACED, report_files
from cpgd.runner.store.result import Result, result_files
from cpgd.runner.store.snapshot import Snapshot

from .assembly import Assembly
from .config import Recording, RunConfig
from .outcome import Outcome
from .worker import run_shard

if TYPE_CHECKING:
    from cpgd.agents.problem.central import Central
    from cpgd.scenarios.format.model import Model

TRAJECTORIES_UP_TO = 500  # components
SPARSE_HISTORY_FROM = 50_000


class ProgressBar(Protocol):
    def draw(self, share: float, text: str) -> None: ...

    def clear(self) -> None: ...


class Options(NamedTuple):
    timeout: float = 300.0
    checkpoint_seconds: float = 60.0
    bar: ProgressBar | None = None
    rounds: int | None = None  # a cap
    history: bool = True  # where the scenario's `record` does not say


def _recording(model: "Model", by_default: bool) -> Recording:
    record, problem, whole, cover = model.record, model.problem, model.lifted.problem, model.cover
    history, trajectories = record.history, record.trajectories
    if history is None:
        history = by_default or bool(record.every or trajectories)
    if not history:
        return Recording(None, False, False, 1, record.forces, history=False)
    if trajectories is None:
        trajectories = problem.shown_offsets[-1] <= TRAJECTORIES_UP_TO and not record.every
    batch = iterates_at_once(whole.terms + whole.costs + cover.cliques + cover.own_sets, whole.size)
    sparse = problem.size >= SPARSE_HISTORY_FROM
    return Recording(record.every, sparse, trajectories, batch, record.forces)


class RootRank:
    """Call it once, on rank 0. It pickles, so that a launcher can pass it there."""

    def __init__(
        self,
        model: "Model",
        options: Options,
        *,
        folder: Path | None = None,
        identity: Identity | None = None,
        resumed: Snapshot | None = None,
        central: "Central | None" = None,
        optimum: "Central | None" = None,
        began: float | None = None,
        warm_start: State | None = None,
    ) -> None:
        """`central` is to verify the answer by, and `optimum` to measure the iterates by."""
        problem, lifted, whole = model.problem, model.lifted, model.whole
        self._began = began or time.time()
        settings, verdict = model.settings, "infeasible" if lifted.contradiction else None
        if optimum and optimum.objective is not None:
            point = np.full(lifted.problem.size, np.nan)
            point[slice(None) if lifted.shown is None else lifted.shown] = optimum.x
            whole = whole._replace(optimum=point)
        if optimum and model.traits.judged_centrally:
            if optimum.objective is not None:
                settings = settings._replace(optimum=problem.sign * optimum.objective)
            elif model.stop.tolerance and optimum.status in ("infeasible", "unbounded"):
                verdict = optimum.status
        if warm_start:
            warm = warm_start.carried_to(Naming.of(problem, lifted), lifted.problem)
            whole = whole.started_at(warm, multipliers=model.traits.keeps_multipliers)
        self._work = [whole]
        self._centralized = model.traits.centralized
        self._folder, self._identity, self._bar = folder, identity, options.bar
        self._path = folder and folder.absolute()
        self.resumed = resumed
        self.config = RunConfig(
            settings=settings,
            stop=model.stop,
            rounds=options.rounds,
            known_status=Status(verdict) if verdict else None,
            faults=model.faults,
            recording=_recording(model, options.history),
            timeout=options.timeout,
            checkpoint_seconds=options.checkpoint_seconds if folder else None,
            checkpoint_version=resumed.version if resumed else snapshot.VERSION,
            resumed=resumed is not None,
            error_file=str(self._path / ERROR_FILE) if self._path else None,
        )
        self._assembly = Assembly(model, self.config, central)

    def whole(self) -> Whole:
        """Give it up, so that once the shards are out this rank holds no other agent's data."""
        return self._work.pop()

    def __call__(self, world: World) -> Result:
        world = World() if self._centralized else world
        self._started = time.monotonic()
        try:
            outcome = self._run(world)
        finally:
            if self._bar:
                self._bar.clear()
        assert outcome is not None
        return self.concluded(outcome, world.size)

    def _run(self, world: World) -> Outcome | None:
        if self.config.settings.by_neighbors and (part := self._work[0].parts()).any():
            from .disconnected import run_parts

            return run_parts(world, self.config, self.whole(), part, self)
        pieces = self._work[0].shards(self.whole().placement(world.size))
        config, shard = world.scatter((self.config, piece) for piece in pieces)
        del pieces
        return run_shard(world, config, shard, self)

    def concluded(self, outcome: Outcome, ranks: int) -> Result:
        earlier = self.resumed.seconds if self.resumed else 0.0
        setup = time.time() - self._began - (outcome.snapshot.seconds - earlier)
        result = self._assembly.result(outcome, ranks, setup, self._folder)
        if self._path and self._identity:
            # Without result.json no reader trusts the folder, so it goes first and returns last.
            last = checkpoint.checkpoint_file(
                outcome.snapshot.with_warm(outcome.warm), self._identity
            )
            stale = [*OUTPUTS, ERROR_FILE, *report_files(self._path)]
            write_files(self._path, result_files(result) | last, remove=stale)
            checkpoint.prune(self._path, result.iterations)
            shutil.rmtree(self._path / REPLACED, ignore_errors=True)
        return result

    def save(self, state: Snapshot) -> None:
        assert self._path and self._identity
        write_files(self._path, checkpoint.checkpoint_file(state, self._identity))
        checkpoint.prune(self._path, state.iteration)

    def show(self, iteration: int, residual: float) -> None:
        if self._bar is None:
            return
        config, text = self.config, f"iteration {iteration:,}"
        shares = [iteration / config.stop.iterations]
        if config.stop.seconds:
            shares.append((time.monotonic() - self._started) / config.stop.seconds)
        if config.stop.tolerance and residual and math.isfinite(residual):
            shares.append(math.log(residual) / math.log(config.stop.tolerance))
            text += f", residual {residual:.0e}"
        self._bar.draw(min(max(shares), 0.99), text)
