"""The one run loop, which every rank runs for every method."""

import math
import time
from typing import Protocol

import numpy as np

from cpgd.agents.methods import METHODS
from cpgd.agents.shard.context import Context
from cpgd.agents.shard.residuals import Residuals
from cpgd.agents.shard.shard import Shard
from cpgd.agents.shard.warm import Memory, Warm
from cpgd.comm.arrays import Floats, distinct
from cpgd.comm.state import Collector, Field, collect_blobs, distribute, distribute_blobs
from cpgd.comm.world import World
from cpgd.runner.store.snapshot import Snapshot
from cpgd.runner.store.statuses import POINTLESS

from . import stop_request
from .config import Outcome, RunConfig
from .recorder import COLUMNS, Recorder, following
from .sequel import Beginning, Ended, begin
from .steering import HUGE, Steering

LIMITS = ("iteration_limit", "time_limit")


class Root(Protocol):
    """What only rank 0 has: the disk and the terminal."""

    resumed: Snapshot | None

    def save(self, state: Snapshot) -> None: ...

    def show(self, iteration: int, residual: float) -> None: ...


def _after(seconds: float | None) -> float:
    return math.inf if seconds is None else time.perf_counter() + seconds


class Loop:
    def __init__(
        self,
        world: World,
        config: RunConfig,
        shard: Shard,
        root: Root | None,
        memory: Memory | None = None,
    ) -> None:
        self.world, self.config, self.root = world, config, root
        self.context = Context(shard, world, config.faults, memory, config.settings.by_neighbors)
        self.method = METHODS[config.settings.name](self.context, config.settings)
        self.recorder = Recorder(world, self.context, config.recording)
        self.steering = Steering(config, self.context, self.method)
        self.iteration, self._earlier_seconds = 0, 0.0
        self._beginning = Beginning()  # a solver's run may have begun in an earlier solve
        self._history: Floats = np.empty((0, len(COLUMNS)))  # on rank 0, as are the trajectories
        self._trajectories: Floats = np.empty((0, 0))
        if config.resumed:
            self._restore(root.resumed if root else None)
        else:
            self._beginning = begin(self.context, self.method, self.steering, self._is_brief())

    def _is_brief(self) -> bool:
        """Tell whether the caps leave no room to start a run and to reach its second check."""
        tree = self.context.tree
        starting = 10 * tree.height if tree else 0
        return self._limit() < 2 * self.method.every + starting and not self.config.verdict

    @property
    def _run_iteration(self) -> int:
        """The iteration as the method and the steering count it. `iteration` is this solve's."""
        return self._beginning.iteration + self.iteration

    def iterate(self) -> None:
        """Iterate until a status is reached."""
        method, config = self.method, self.config
        self._began = time.perf_counter()
        self._ends_at, self._saves_at = _after(config.seconds), _after(config.checkpoint_seconds)
        self._due = following(self.iteration, config.recording)
        status, scheduled = None, True
        while status is None:
            if scheduled:
                method.prepare()
            first, limit = self._run_iteration + 1, self._limit()
            to_check = method.every - self._run_iteration % method.every
            check = self.iteration + (1 if first == self.steering.opening else to_check)
            self.iteration = iteration = max(min(check, self._due, limit), self.iteration + 1)
            scheduled, last = iteration == check, iteration >= limit
            method.advance(first, self._run_iteration, scheduled or last)
            if scheduled:
                status = self._check(last)
            elif iteration == self._due:
                self._note()
            if status is None and (last or self._limit() <= iteration):
                status = "iteration_limit" if config.tolerance else "completed"
        self._end(status)

    def _note(self) -> None:
        self.recorder.note(self.method, self.iteration, self._seconds())
        self._due = following(self.iteration, self.config.recording)

    def _limit(self) -> int:
        """Return the last iteration that the caps on iterations and on rounds allow."""
        config = self.config
        if config.rounds is None:
            return config.iterations
        before, each = self.method.rounds_ahead()
        room = (config.rounds - self.context.rounds_spent() - before) // each
        return min(config.iterations, self.iteration + room)

    def _seconds(self) -> float:
        return self._earlier_seconds + time.perf_counter() - self._began

    def _check(self, last: bool) -> str | None:
        config, now = self.config, time.perf_counter()
        flags: list[float] = [stop_request.requested(), now >= self._ends_at, now >= self._saves_at]
        status, (interrupted, late, unsaved) = self.steering.check(self._run_iteration, flags)
        if self.iteration == self._due:  # only now, since the check may have taken rounds
            self._note()
        if self.root:
            self.root.show(self.iteration, self.steering.residual)
        if status or last:
            return status
        if interrupted:
            return "interrupted"
        if late:
            return "time_limit" if config.tolerance else "completed"
        if unsaved:
            snapshot = self._snapshot("running", Collector(self.world))
            if self.root and snapshot:
                self.root.save(snapshot)
            self._saves_at = _after(config.checkpoint_seconds)
        return None

    def _end(self, status: str) -> None:
        """Measure the last iterate. None of this steers, so none of it is counted."""
        method, context, self._took = self.method, self.context, self._seconds()
        context.reduce.counting = False
        _, (size,) = context.reduce((), [method.largest()])
        self._residuals = Residuals(np.nan, np.nan, np.nan)
        if status == "diverged" or not size < HUGE:
            status = "diverged"
        else:
            self._residuals = self.steering.residuals(self._run_iteration)
            if status in LIMITS:
                status = self.steering.judge(self._run_iteration) or status
        self._status, self._hindrance = status, self._held_by() if status in LIMITS else None
        self._conflicts = method.conflicts() if status == "infeasible" else []
        if not self.config.recording.history:
            self.recorder.note(method, self.iteration, self._took)

    def outcome(self) -> Outcome | None:
        """Collect the results on rank 0."""
        method, context, status = self.method, self.context, self._status
        recording, residuals = self.config.recording, self._residuals
        prices = [] if status in POINTLESS else method.prices(recording.forces)
        warm = method.warm(converged=status == "converged")
        if context.memory:
            self._remember(context.memory, warm)
        snapshot = self._snapshot(status, collect := Collector(self.world), self._took)
        if recording.history and following(self.iteration - 1, recording) != self.iteration:
            self.recorder.note(method, self.iteration, self._took)
        self._collect_history()
        pieces = self.world.gather((prices, self._conflicts, method.unstored(), self._hindrance))
        whole = self._collect_warm(warm, collect)
        if snapshot is None or whole is None:
            return None
        hindrance = None
        if self._hindrance:
            _, *where = max((piece[3] for piece in pieces if piece[3]), key=lambda each: each[0])
            hindrance = self.steering.trend.fall(self._run_iteration), *where
        return Outcome(
            status,
            whole,
            snapshot,
            self._history,
            self._trajectories,
            residuals.feasibility,
            residuals.optimality,
            [block for piece in pieces for block in piece[0]],
            sorted((pull for piece in pieces for pull in piece[1]), reverse=True),
            method.step_rule,
            list(dict.fromkeys(warning for piece in pieces for warning in piece[2])),
            hindrance,  # type: ignore[arg-type]
            context.handover.elapsed.time,
        )

    def _remember(self, memory: Memory, warm: Warm) -> None:
        if self._status not in POINTLESS:
            memory.warm = warm
        since_update = self._beginning.since_update + self.iteration
        at_limit = self._status in (*LIMITS, "completed", "interrupted")
        memory.ended = Ended(
            self.method, self.steering, self._run_iteration, since_update, at_limit
        )

    def _collect_warm(self, warm: Warm, collect: Collector) -> Warm | None:
        components = self.context.components
        own = np.zeros(self.context.shard.neighborhood.item.max() + 1, bool)
        own[components] = True
        x, weights = (collect(Field(values, components)) for values in (warm.x, warm.weights))
        pulls = collect(Field(warm.pulls, warm.keys, own[warm.keys & 0xFFFFFFFF]))
        if not (x and weights and pulls):
            return None
        return warm._replace(
            x=x.values, weights=weights.values, keys=pulls.keys, pulls=pulls.values
        )

    def _held_by(self) -> tuple[float, str, str, int]:
        """Find where on this rank the larger residual is largest."""
        residuals = self._residuals
        context, infeasible = self.context, not residuals.feasibility < residuals.optimality
        worst, component = residuals.worst[0 if infeasible else 1]
        agent = context.shard.neighborhood.agent
        name = str(context.shard.ids[len(distinct(agent[: component + 1])) - 1])
        view = context.observer.share(self.method.answer())
        label = context.projection.hardest_pull(view, component) if infeasible else -1
        return worst, "feasibility" if infeasible else "optimality", name, label << 32

    def _fields(self) -> dict[str, Field]:
        return self.method.fields() | self.context.exchange.fields()

    def _collect_history(self) -> None:
        rows, iterates = self.recorder.drain()
        self._history = np.concatenate([self._history, rows])
        if not self.config.recording.trajectories:
            return
        if field := Collector(self.world)(Field(iterates, self.context.components)):
            new = field.values
            self._trajectories = np.concatenate([self._trajectories.reshape(-1, len(new)), new.T])

    def _snapshot(
        self, status: str, collect: Collector, seconds: float | None = None
    ) -> Snapshot | None:
        context, stored = self.context, self.config.checkpoint_seconds is not None
        if self.config.recording.history:
            self._collect_history()
        fields = collect.values(self._fields() if stored else {})
        if stored and context.shard.peers:
            fields |= collect_blobs(self.world, self.method.blobs())
        tallies = self.world.gather(context.exchange.tally)
        if not tallies:
            return None
        counters = {
            "status": status,
            "iteration": self.iteration,
            "rounds": context.exchange.rounds,
            "reductions": context.reduce.count,
            "seconds": seconds or self._seconds(),
            "paused": context.exchange.paused,
            **self.steering.saved(),
            "links": np.sum(tallies, axis=0).tolist(),
            "scalars": {k: v for part in self.method.scalars() for k, v in part.saved().items()},
        }
        return Snapshot(counters, fields, self._history, self._trajectories, self.config.version)

    def _restore(self, snapshot: Snapshot | None) -> None:
        """Take over a snapshot, which only rank 0 has."""
        world, context = self.world, self.context
        for name, field in self._fields().items():
            distribute(world, field, snapshot.fields[name] if snapshot else None)
        counters = world.scatter(iter([snapshot.counters] * world.size) if snapshot else None)
        self.iteration, self._earlier_seconds = counters["iteration"], counters["seconds"]
        self.steering.restore(counters)
        context.exchange.paused = counters.get("paused", 0)
        context.exchange.rounds, context.reduce.count = counters["rounds"], counters["reductions"]
        for part in self.method.scalars():
            part.restore(counters["scalars"])
        if peers := context.shard.peers:
            stored = snapshot.fields if snapshot else None
            self.method.take_blobs(distribute_blobs(world, peers.own.tolist(), stored))
        self.method.restored()
        context.exchange.tally[:] = 0  # setting up again counts for nothing
        if snapshot:  # rank 0 carries the counts so far
            unmeasured = np.full((len(snapshot.history), len(COLUMNS)), np.nan)
            self._history = np.hstack([snapshot.history, unmeasured])[:, : len(COLUMNS)]
            self._trajectories = snapshot.trajectories
            context.exchange.tally[:] = counters["links"]
