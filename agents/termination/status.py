"""How a run can end."""

from enum import StrEnum


class Status(StrEnum):
    """Results and checkpoints store the values, which are also what users compare with."""

    CONVERGED = "converged"
    COMPLETED = "completed"  # it reached a limit, and no tolerance was asked for
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    DIVERGED = "diverged"
    INTERRUPTED = "interrupted"
    FAILED = "failed"
    RUNNING = "running"  # only in a checkpoint of a run that went on


# The x and the multipliers of such a run mean nothing.
WITHOUT_A_SOLUTION = (Status.INFEASIBLE, Status.UNBOUNDED, Status.DIVERGED)
# Such a run was asked for a tolerance, and ran out before it met that.
SHORT_OF_THE_TOLERANCE = (Status.ITERATION_LIMIT, Status.TIME_LIMIT)
# Such a run has no verdict: a limit or a request ended it, and it could go on.
WITHOUT_A_VERDICT = (*SHORT_OF_THE_TOLERANCE, Status.COMPLETED, Status.INTERRUPTED)
