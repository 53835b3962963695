"""Where a `Solver`'s solve begins: it takes up the run of the last one, or starts a new run."""

from typing import NamedTuple

from cpgd.agents.methods.base import Method
from cpgd.agents.methods.splitting.adaptation import UNSETTLED
from cpgd.agents.shard.context import Context
from cpgd.agents.shard.warm import Warm

from .steering import Steering

# After so many iterations without an update, the numbers count as standing still. While they
# move, a diminishing step stays that of this iteration: a first step would be too coarse, and a
# late one could not follow.
STILL = 20


class Ended(NamedTuple):
    """A rank's last solve."""

    method: Method
    steering: Steering
    iteration: int  # of the run, which may span many solves
    since_update: int  # iterations
    at_limit: bool  # whether it was cut short, with no verdict


class Beginning(NamedTuple):
    iteration: int = 0  # that the run has reached
    since_update: int = 0


def begin(context: Context, method: Method, steering: Steering, brief: bool) -> Beginning:
    """Give the method and the steering their state. A `brief` solve has no round to spare."""
    ended: Ended | None = context.memory.ended if context.memory else None
    if ended is None:
        return _start_anew(context, method)
    if method.traits.keeps_multipliers:
        return _begin_exact(context, method, steering, ended, brief)

    handover = context.handover
    method.take_over(ended.method)
    if not handover.updated:
        beginning = _go_on(context, method, steering, ended)
        if not ended.at_limit:  # its verdict is likely to hold at once
            steering.opening = beginning.iteration + 1
        return beginning
    if handover.shift is not None:
        method.shift(handover.shift)
    moving = handover.short and ended.since_update < STILL
    iteration = min(ended.iteration, STILL) if moving else 0
    method.set_back(iteration)
    steering.opening = iteration + 1
    return Beginning(iteration)


def _begin_exact(
    context: Context, method: Method, steering: Steering, ended: Ended, brief: bool
) -> Beginning:
    """Each update starts a new run, so the step does not adapt to the movement of the numbers.

    A new run spends a round on the scale of its residuals. Brief solves put that off until the
    numbers stand still.
    """
    handover, warm = context.handover, context.shard.warm
    if not handover.updated:
        put_off = brief and ended.since_update < STILL
        if ended.at_limit and (ended.steering.scale_is_current or put_off):
            method.take_over(ended.method)
            return _go_on(context, method, steering, ended)
        return _start_anew(context, method)
    if not brief:
        return _start_anew(context, method)

    steering.scale_is_current = False
    if handover.shift is None and method.can_take_over(ended.method):
        method.take_over(ended.method)
        method.set_back(0)
        return Beginning()
    assert warm
    if not warm.settled and warm.step < method.step_rule.scale / UNSETTLED:
        warm = Warm.at(warm.x)  # so small a step tells of a conflict, whose multipliers are huge
    method.start_warm(warm)
    return Beginning()


def _start_anew(context: Context, method: Method) -> Beginning:
    if (warm := context.shard.warm) and method.suits(warm):
        method.start_warm(warm)
    return Beginning()


def _go_on(context: Context, method: Method, steering: Steering, ended: Ended) -> Beginning:
    """Nothing has changed, so setting up found only what the agents knew, and is not counted."""
    method.step_rule = ended.method.step_rule
    steering.restore(ended.steering.saved())
    steering.scale_is_current = ended.steering.scale_is_current
    context.count_from_here()
    return Beginning(ended.iteration, ended.since_update)
