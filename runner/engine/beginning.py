"""Where a solve begins: cold, from a warm start, or in a `Solver` where the last solve ended.

The *numbers* are the problem's data, which a `Solver` may update between two solves. Two words tell
that a solve has little room. It is *short* if its limit is low (`Handover.short`), which matters to
a diminishing step. It is *brief* if it could not afford an exact method's start and two checks.
"""

from typing import NamedTuple

from cpgd.agents.methods.base import ExactMethod, Method, Update
from cpgd.agents.methods.splitting.step_size import UNCONVERGED_RATIO
from cpgd.agents.shard.warm_start import WarmStart

from .checks import Checker
from .memory import Handover, LastSolve

# After so many iterations without an update, the numbers count as standing still. While they
# move, a diminishing step stays that of this iteration: a first step would be too coarse, and a
# late one could not follow.
STILL = 20


class Beginning(NamedTuple):
    """The iterations that a run has behind it from earlier solves."""

    iteration: int = 0
    since_update: int = 0


def begin(
    method: Method, checker: Checker, last: LastSolve | None, handover: Handover, *, brief: bool
) -> Beginning:
    """Give the method and the checker their state. A `brief` solve has no round to spare."""
    if last is None:
        return _start_anew(method)
    if isinstance(method, ExactMethod):
        return _begin_exact(method, checker, last, handover, brief)

    if not handover.updated:
        beginning = _go_on(method, checker, last)
        if not last.cut_short:  # its verdict is likely to hold at once
            checker.reopen_at(beginning.iteration + 1)
        return beginning
    numbers_move = handover.short and last.since_update < STILL
    iteration = min(last.iteration, STILL) if numbers_move else 0
    method.take_over(last.method, Update(iteration, handover.shift))
    checker.reopen_at(iteration + 1)
    return Beginning(iteration)


def _begin_exact(
    method: ExactMethod, checker: Checker, last: LastSolve, handover: Handover, brief: bool
) -> Beginning:
    """Begin a solve of an exact method, whose state from the last solve is still of use.

    Each update starts a new run, so that the step does not adapt to the movement of the numbers.
    A new run spends a round on the first size for its residuals. Brief solves put that off until
    the numbers stand still.
    """
    if not handover.updated:
        puts_it_off = brief and last.since_update < STILL
        if last.cut_short and (last.checker.first_size_is_current or puts_it_off):
            return _go_on(method, checker, last)
        return _start_anew(method)
    if not brief:
        return _start_anew(method)

    checker.distrust_first_size()
    assert isinstance(last.method, ExactMethod)
    if handover.shift is None and method.can_take_over(last.method):
        method.take_over(last.method, Update(iteration=0))
        return Beginning()
    start = method.context.shard.warm
    assert start
    if not start.converged and start.step < method.step_rule.scale / UNCONVERGED_RATIO:
        start = WarmStart.at(start.x)  # so small a step tells of a conflict, whose duals are huge
    method.start_from(start, trusted=True)
    return Beginning()


def _start_anew(method: Method) -> Beginning:
    """Begin at iteration 0, from the warm start if there is one.

    Only an exact method takes that here. Any other has already got its x as the shard's `start`.
    """
    if isinstance(method, ExactMethod) and (start := method.context.shard.warm):
        method.start_from(start, trusted=False)
    return Beginning()


def _go_on(method: Method, checker: Checker, last: LastSolve) -> Beginning:
    """Continue the last solve of an unchanged problem.

    This solve's set-up has found only what the agents knew, so its communication is not counted.
    """
    method.take_over(last.method, None)
    checker.take_over(last.checker)
    method.context.network.counters.start_over()
    return Beginning(last.iteration, last.since_update)
