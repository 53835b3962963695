"""The numbers that a method reports at a check."""

import math
from typing import NamedTuple

# Where a size to compare with vanishes at the optimum, this share of a typical one stands in.
SMALL = 1e-3


class Sums(NamedTuple):
    """Sums over the entries of an exact method. The first six are squared lengths in its norm.

    A method fills in the first so many fields, and only those travel.
    """

    primal_residual: float  # of p − x
    x: float
    ones: float  # of a vector of ones
    primal_movement: float | None = None  # of the points p, since the step last changed
    dual_movement: float | None = None  # the same for α times the duals
    duals: float | None = None  # of α times the duals themselves
    entries: float | None = None  # their number
    raised_weights: float | None = None  # how many weights the set-up found too light

    def numbers(self) -> list[float]:
        return [number for number in self if number is not None]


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

    feasibility: float
    optimality: float
    stationarity: float  # the part of the optimality residual that vanishes at any fixed point
    worst_primal: Worst = Worst()
    worst_dual: Worst = Worst()

    @property
    def larger(self) -> float:
        return max(self.feasibility, self.optimality)


class Certificates(NamedTuple):
    """What has been proved about a problem without a solution."""

    no_feasible_point: bool = False
    endless_descent: bool = False  # the cost falls without limit along a ray that no set stops
    feasible_point: bool = False


def residual_lower_bound(sums: Sums | None, first_size: float) -> float:
    """Bound the feasibility residual from below, so that a run that is far off need not compute it.

    That residual divides each component's error by a scale, and `scales` bounds their length.
    """
    if sums is None or sums.primal_residual == 0:
        return 0.0
    length_of_x, length_of_ones = math.sqrt(sums.x), math.sqrt(sums.ones)
    typical = min(length_of_x + SMALL * first_size * length_of_ones, length_of_ones)
    scales = typical + SMALL * length_of_x
    return math.sqrt(sums.primal_residual) / scales if scales else math.inf
