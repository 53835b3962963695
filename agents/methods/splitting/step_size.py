"""The step α of an exact method: its first value, and how far and how it may change.

A good α is the ratio of how far the points have to move to how far the duals have to.
"""

import math
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from cpgd.agents.shard.warm_start import WarmStart
from cpgd.agents.termination.statistics import Sums
from cpgd.comm.arrays import Floats
from cpgd.comm.state import Scalars

from .split import Split

LARGEST_CHANGE = 10.0  # of α, at one time
# A run on its way to `infeasible` shrinks α until no residual shows beside its duals. So from a run
# that did not converge, a warm start takes α only within this factor of its own first one.
UNCONVERGED_RATIO = 1e3
# The first α is proportional to the start's distance from 0 and from the sets. A distance below
# PERHAPS_ROUNDING may be mere rounding in the data, such as a right-hand side of 5e-17. The run
# concludes that it was, if x later grows to OUTGROWN times that distance.
PERHAPS_ROUNDING = 1e-8
OUTGROWN = 30.0


class Limits(NamedTuple):
    """How far the step and the weights may adapt."""

    step_ratio: float  # of α to its first value, either way
    converged_ratio: float  # the same, as a warm start takes α from a run that converged
    weight_ratio: float  # of a weight to its first value, either way
    weight_change: float  # at one restart
    quiet: float  # a component that moves less than this share of the mean keeps its weight
    # The weights rest after so many restarts without progress, since a proof of infeasibility
    # builds up only in a norm that stands still.
    patience: int


ORDINARY = Limits(
    step_ratio=1e12,
    converged_ratio=1e6,
    weight_ratio=300.0,
    weight_change=math.e,
    quiet=5e-3,
    patience=6,
)
# The coefficients of linear rows show their components' units, but a cone has none: in x² ≤ t·1,
# x may be 1e6 and t 1e12. Only the run can find such scales, so it has much more room.
FOR_UNKNOWN_SCALES = Limits(
    step_ratio=1e30,
    converged_ratio=1e30,
    weight_ratio=1e20,
    weight_change=10.0,
    quiet=1e-6,
    patience=100,
)


class Lengths(NamedTuple):
    """Lengths in the weighted norm, over all agents. Duals are taken times α, in the units of x."""

    residual: float  # of p − x
    x: float
    primal_movement: float  # since the step last adapted, which in `hpr` is at each restart
    dual_movement: float
    duals: float

    @staticmethod
    def of(sums: Sums) -> "Lengths":
        squares = sums.primal_residual, sums.x, sums.primal_movement, sums.dual_movement, sums.duals
        return Lengths(*(math.sqrt(square or 0.0) for square in squares))


def balancing_change(lengths: Lengths) -> float:
    """Return the factor on α that brings the primal and the dual movement closer together."""
    primal, dual = lengths.primal_movement, lengths.dual_movement
    if not lengths.residual > 1e-13 * max(lengths.x, lengths.duals):
        # All that is left is rounding, from which the smaller of x and the duals suffers.
        primal, dual = lengths.x, lengths.duals
    if not (primal or dual):
        return 1.0
    change = math.sqrt(primal / dual) if dual else LARGEST_CHANGE
    return min(max(change, 1 / LARGEST_CHANGE), LARGEST_CHANGE)


class Fallback(NamedTuple):
    """For a first step that rests on a length which may be nothing but rounding."""

    length: float  # in the weighted norm
    alpha: float  # as it would be if that length were 0


class Estimate(NamedTuple):
    """The first step, and the one that replaces it if it proves to come from rounding."""

    alpha: float
    fallback: Fallback | None = None


def estimate_step(split: Split, start: Floats) -> Estimate:
    """Estimate the ratio of the size of x to that of the duals, by one reduction.

    Where every component is curved, that is 1 over the typical curvature. Otherwise x is about as
    large as the start and its distance from the sets, and the duals are about the cost's slopes.
    """
    context, weight = split.context, split.total_weight
    x = split.own_step.clip(start)
    displacements = split.displacements(context.network.observer.share(x))
    # A component's typical curvature is √(L·μ), with μ at least L/100. Without an L, it has none.
    smoothness, convexity = context.total_objective.constants
    convexity = np.maximum(convexity, 0.01 * smoothness)
    curvature = np.where(np.isfinite(smoothness), np.sqrt(smoothness * convexity), 0)
    curvatures = (curvature / weight)[curvature > 0]
    slope = context.total_objective.slope(x, np.ones(context.size))
    sums, _ = context.network.reduce(
        [
            float(weight @ x**2 + split.entry_weight @ displacements**2),
            weight.sum(),
            float(slope**2 @ (1 / weight)),
            np.log(curvatures).sum(),
            len(curvatures),
            context.size,
        ]
    )
    squared_length, squared_ones, squared_slope, log_curvatures, curved, components = sums

    if curved == components:
        return Estimate(float(np.exp(-log_curvatures / curved)))
    if not 0 < squared_slope < np.inf:
        return Estimate(1.0)
    for_unit_length = math.sqrt(squared_ones / squared_slope)
    if squared_length == 0:
        return Estimate(for_unit_length)
    alpha = float(np.sqrt(squared_length / squared_slope))
    if squared_length < PERHAPS_ROUNDING**2 * squared_ones:
        return Estimate(alpha, Fallback(math.sqrt(squared_length), for_unit_length))
    return Estimate(alpha)


class StepSize(Scalars):
    """The present α, and the first one, from which its limits count."""

    stored: ClassVar = {"alpha": "alpha", "outgrown": "_fell_back"}

    def __init__(self, estimate: Estimate, limits: Limits) -> None:
        self.alpha = estimate.alpha
        self.first = estimate.alpha
        self.limits, self.fallback = limits, estimate.fallback
        self._fell_back = False

    @property
    def ratio(self) -> float:
        """The factor by which α has changed since the first step."""
        return self.alpha / self.first

    def allowed(self, change: float) -> float:
        """Return the factor on α, or 1 if it would take α beyond its limits."""
        widest = self.limits.step_ratio
        return change if 1 / widest < self.ratio * change < widest else 1.0

    def fall_back(self, length_of_x: float) -> float | None:
        """If x shows that rounding set the first step, return the factor on α that mends it.

        The fallback then counts as the first step. This happens at most once.
        """
        if self._fell_back or not self.fallback or length_of_x < OUTGROWN * self.fallback.length:
            return None
        self._fell_back, self.first = True, self.fallback.alpha
        return self.fallback.alpha / self.alpha

    def start_from(self, start: WarmStart) -> None:
        """Take another run's step, as far as it can be trusted."""
        if not math.isnan(start.step):
            room = self.limits.converged_ratio if start.converged else UNCONVERGED_RATIO
            self.alpha = min(max(start.step, self.alpha / room), self.alpha * room)

    def restore(self, saved: Mapping[str, float]) -> None:
        super().restore(saved)
        if self._fell_back and self.fallback:
            self.first = self.fallback.alpha
