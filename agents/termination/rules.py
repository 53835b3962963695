"""The stopping rules. Each reads the statistics of one check, and returns a status or None."""

from collections.abc import Callable
from typing import NamedTuple

from .statistics import Statistics
from .status import SHORT_OF_THE_TOLERANCE, Status

LARGEST_SIZE = 1e150  # past this, squares overflow
LARGEST_RESIDUAL = 1e40
AT_REST = 1e-3  # of the tolerance: a run with a fixed step that moves less than this has stalled


class Criteria(NamedTuple):
    """What a scenario's `stop` asks for. The fields have the names of its keys."""

    iterations: int
    tolerance: float | None = None
    seconds: float | None = None


Rule = Callable[[Statistics, Criteria], Status | None]


def diverged(now: Statistics, criteria: Criteria) -> Status | None:
    """The residual counts too, since bounds can hold x in place while the rest blows up."""
    if now.size < LARGEST_SIZE and now.residual_bound < LARGEST_RESIDUAL:  # false for NaN
        return None
    return Status.DIVERGED


def known_beforehand(now: Statistics, criteria: Criteria) -> Status | None:
    """The set-up may have proved the problem infeasible or unbounded."""
    return now.known_status


def converged(now: Statistics, criteria: Criteria) -> Status | None:
    residuals, tolerance = now.residuals, criteria.tolerance
    if residuals is None or tolerance is None:
        return None
    if residuals.feasibility <= tolerance and residuals.optimality <= tolerance:
        return Status.CONVERGED
    return None


def stalled(now: Statistics, criteria: Criteria) -> Status | None:
    """A method whose fixed step biases it has come to rest short of the tolerance."""
    if now.residuals is None or criteria.tolerance is None or not now.may_stall:
        return None
    return Status.STALLED if now.residuals.stationarity <= AT_REST * criteria.tolerance else None


def infeasible(now: Statistics, criteria: Criteria) -> Status | None:
    return Status.INFEASIBLE if now.certificates.no_feasible_point else None


def unbounded(now: Statistics, criteria: Criteria) -> Status | None:
    """An infeasible problem may have an endless descent too, so that alone proves nothing."""
    if now.certificates.endless_descent and now.certificates.feasible_point:
        return Status.UNBOUNDED
    return None


def out_of_iterations(now: Statistics, criteria: Criteria) -> Status | None:
    if not now.last_iteration:
        return None
    return Status.COMPLETED if criteria.tolerance is None else Status.ITERATION_LIMIT


def interrupted(now: Statistics, criteria: Criteria) -> Status | None:
    return Status.INTERRUPTED if now.stop_requested else None


def out_of_time(now: Statistics, criteria: Criteria) -> Status | None:
    if not now.out_of_time:
        return None
    return Status.COMPLETED if criteria.tolerance is None else Status.TIME_LIMIT


# What the iterate says of the problem. The first rule that applies decides.
VERDICTS: tuple[Rule, ...] = (diverged, known_beforehand, converged, stalled, infeasible, unbounded)
# Reasons to stop without a verdict.
LIMITS: tuple[Rule, ...] = (out_of_iterations, interrupted, out_of_time)


def decide(
    now: Statistics, criteria: Criteria, rules: tuple[Rule, ...] = VERDICTS + LIMITS
) -> Status | None:
    """Return the status with which the run ends at this check, or None if it goes on."""
    for rule in rules:
        if status := rule(now, criteria):
            return status
    return None


def final_status(status: Status, last: Statistics, criteria: Criteria) -> Status:
    """Look once more at the last iterate, which may have come between two checks."""
    if diverged(last, criteria):
        return Status.DIVERGED
    if status in SHORT_OF_THE_TOLERANCE:
        return decide(last, criteria, (converged, stalled)) or status
    return status
