"""The numbers that a check gathers, from what one rank reports to what the rules read."""

import math
from typing import NamedTuple

from .status import Status

# Where a size to compare with vanishes at the optimum, this share of a typical one stands in.
SMALL = 1e-3


class Sums(NamedTuple):
    """Sums over the entries of an exact method. The first six are squared lengths in its norm.

    A method may leave the last fields as None. Only the others are sent.
    """

    primal_residual: float  # of p − x
    x: float
    ones: float  # of a vector of ones
    primal_movement: float | None = None  # of the points p, since the step last adapted
    dual_movement: float | None = None  # the same for α times the duals
    duals: float | None = None  # of α times the duals themselves
    entry_count: float | None = None
    raised_weights: float | None = None  # how many weights the set-up found too light

    def numbers(self) -> list[float]:
        """Return the fields that are filled in. `Sums(*numbers)` is the way back."""
        if self.raised_weights is not None:  # all are, at every check of the default method
            return list(self)  # type: ignore[arg-type]
        numbers = [number for number in self if number is not None]
        assert None not in self[: len(numbers)]
        return numbers


class Report(NamedTuple):
    """What one rank's method adds to the one reduction that every check takes."""

    size: float  # the largest magnitude in x; over the ranks, the largest counts
    sums: Sums | None = None  # over the ranks, they are added


class Worst(NamedTuple):
    """Where on this rank a residual is largest."""

    value: float = 0.0
    component: int = 0


class Residuals(NamedTuple):
    """The first three are relative, and over all ranks."""

    feasibility: float  # the primal residual
    optimality: float
    stationarity: float  # the part of the optimality residual that vanishes at any fixed point
    worst_primal: Worst = Worst()
    worst_dual: Worst = Worst()

    @property
    def larger(self) -> float:
        """The larger of the two residuals, or NaN if either is."""
        if math.isnan(self.optimality):
            return math.nan
        return max(self.feasibility, self.optimality)


class Certificates(NamedTuple):
    """What has been proved about a problem without a solution."""

    no_feasible_point: bool = False
    endless_descent: bool = False  # the cost falls without limit along a ray that no set stops
    feasible_point: bool = False


class Statistics(NamedTuple):
    """What is known at a check. It is the same on every rank, so all decide alike."""

    size: float = 0.0  # the largest magnitude in x
    residual_bound: float = 0.0  # the residuals are at least this
    residuals: Residuals | None = None  # None where they were not computed
    certificates: Certificates = Certificates()
    known_status: Status | None = None  # infeasible or unbounded, if that was known before the run
    may_stall: bool = False  # whether the method's fixed points may lie off the optimum
    last_iteration: bool = False  # by the limit on iterations, or on rounds
    out_of_time: bool = False
    stop_requested: bool = False


def residual_lower_bound(sums: Sums | None, first_size: float) -> float:
    """Bound the feasibility residual from below, so that a run that is far off need not compute it.

    That residual is the largest of |p − x|_j/s_j, with the scales s_j = min(typical size in j's
    unit, 1) + SMALL·|x_j|. So it is at least ‖p − x‖/‖s‖, and the sums bound ‖s‖ from above.
    """
    if sums is None or sums.primal_residual == 0:
        return 0.0
    length_of_x, length_of_ones = math.sqrt(sums.x), math.sqrt(sums.ones)
    typical = min(length_of_x + SMALL * first_size * length_of_ones, length_of_ones)
    length_of_scales = typical + SMALL * length_of_x
    return math.sqrt(sums.primal_residual) / length_of_scales if length_of_scales else math.inf
