"""The checks that decide how a run goes on, and when it ends."""

import math
from typing import TYPE_CHECKING, Any

from cpgd.agents.methods.base import Method
from cpgd.agents.shard.context import Context
from cpgd.agents.shard.residuals import Residuals

from .config import RunConfig
from .thrift import Thrift
from .trend import Trend

if TYPE_CHECKING:
    from cpgd.comm.tree import Tree

HUGE = 1e150  # past this, squares overflow
RUNAWAY = 1e40  # for a relative residual
BRIEF = 100  # iterations, that cost less than a solver's factors
AT_REST = 1e-3  # of the tolerance: a fixed-step run that moves less than this has stalled


class Steering:
    def __init__(self, config: RunConfig, context: Context, method: Method) -> None:
        self._config, self._context, self._method = config, context, method
        self.scale = 0.0  # the size of the first iterate
        self.opening = 1  # the iteration that is checked at once, and gives that size
        self.scale_is_current = True  # or else it is of earlier numbers, and no verdict rests on it
        self.residual, self.trend = math.inf, Trend([])  # the latest that is known
        self._judged: tuple[int, Residuals] | None = None
        self._thrift = Thrift(ratio=context.memory.ratio) if context.memory else None
        self._riding: tuple[list[float], float] | None = None  # sums, and the size, under way
        if context.tree:
            self._pace(context.tree)

    def _pace(self, tree: "Tree") -> None:
        """Space the checks by the time that news takes, so that pauses stay a small share."""
        method = self._method
        trip = math.ceil(2 * tree.height / method.rounds_ahead()[1])
        rides = tree.reliable and not method.traits.hosts
        method.every = max(method.every, trip if rides else 4 * trip)
        method.lag = method.every * rides
        method.diagnose_every = math.ceil(max(100, 40 * trip) / method.every) * method.every
        self._thrift = Thrift(cost=3 * trip)

    def check(self, iteration: int, flags: list[float]) -> tuple[str | None, list[float]]:
        """Spend one reduction on whether to go on, and more only if the answer may be near.

        Return any status, and whether each of the operator's flags is set on any rank.
        """
        method, tree, opening = self._method, self._context.tree, iteration == self.opening
        size = method.extent() if opening else method.largest()
        reduce = tree.ride if tree and method.lag and not opening else self._context.reduce
        totals, (size, *flags) = reduce(method.partial_sums(), [size, *flags])
        if opening:
            self.scale = size
        elif method.lag:  # these come back by the next check, and the last ones have now
            arrived, self._riding = self._riding, (totals, size)
            if arrived is None:
                return None, flags
            totals, size = arrived
        # Bounds can hold x in place while the method's other state blows up.
        self.residual = bound = method.least_residual(totals, self.scale)
        if not (size < HUGE and bound < RUNAWAY):
            return "diverged", flags

        status, tolerance, thrift = None, self._config.tolerance or -1, self._thrift
        if bound <= tolerance and (not thrift or thrift.due(iteration, bound, tolerance)):
            status, self.residual = self.judge(iteration), max(self.residuals(iteration)[:2])
            if thrift:
                thrift.note(iteration, bound, self.residual)
                if self._context.memory:
                    self._context.memory.ratio = thrift.ratio
        self.trend.note(iteration, self.residual)
        status = self._config.verdict or status
        if status is None and self.scale_is_current:
            status = method.diagnose(iteration, self.scale)
        if thrift and self._context.memory and self._context.shard.warm:
            method.nearly_done = iteration < BRIEF and bound * thrift.ratio < 100 * tolerance
        method.steer(iteration, totals)
        return status, flags

    def residuals(self, iteration: int) -> Residuals:
        if self._judged is None or self._judged[0] != iteration:
            scale = self.scale if self.scale_is_current else 0.0  # the strictest
            self._judged = iteration, self._method.residuals(scale)
        return self._judged[1]

    def judge(self, iteration: int) -> str | None:
        residuals, tolerance = self.residuals(iteration), self._config.tolerance
        if tolerance is None:
            return None
        if residuals.feasibility <= tolerance and residuals.optimality <= tolerance:
            return "converged"
        at_rest = residuals.stationarity <= AT_REST * tolerance
        return "stalled" if self._method.may_stall and at_rest else None

    def saved(self) -> dict[str, Any]:
        counters = {"scale": self.scale, "trend": self.trend.stretches, "riding": self._riding}
        return counters | (self._thrift.saved() if self._thrift else {})

    def restore(self, counters: dict[str, Any]) -> None:
        self.scale, self.trend = counters["scale"], Trend(counters.get("trend", []))
        self._riding = counters.get("riding")
        if self._thrift:
            self._thrift.restore(counters)
