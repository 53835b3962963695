"""How `hpr` adapts: restarts, the step, the norm's weights, and recovery from a runaway step."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from cpgd.comm.arrays import Floats
from cpgd.comm.state import Scalars

# Restart when the residual has fallen to SUFFICIENT of its value at the last restart, or to
# NECESSARY and is rising, or when the anchor has stood for LONG of the whole run.
SUFFICIENT, NECESSARY, LONG = 0.3, 0.6, 0.125
MAX_CHANGE = 10.0  # of α, at one restart
REWEIGH_FROM = 50  # an easy run ends before the weights adapt
ASTRAY = 1e6  # past this drift, α turns back once twice the patience has brought no progress
UNSETTLED = 1e3  # the most drift that a warm start takes over from a run that did not converge
FADING = 0.9  # the factor on α at each check of a `Recovery`, so that the cost fades out
FEATHER = 1e-4  # of α times the curvature: a weight below this is too light


class Limits(NamedTuple):
    """How far the step and the weights may adapt."""

    step_ratio: float  # of α to its first value, either way
    settled_ratio: float  # the same, as a warm start takes it over from a run that converged
    weight_ratio: float  # of a weight to the equilibrated one, either way
    weight_change: float  # at one restart
    quiet: float  # a component that moves less than this share of the mean keeps its weight
    # The weights rest after so many restarts without progress: the evidence of infeasibility
    # builds up only in a norm that stands still.
    patience: int


ORDINARY = Limits(
    step_ratio=1e12,
    settled_ratio=1e6,
    weight_ratio=300.0,
    weight_change=math.e,
    quiet=5e-3,
    patience=6,
)
# The coefficients of linear rows show their components' units, but a cone has none: in x² ≤ t·1,
# x may be 1e6 and t 1e12. Only the run can find such scales, so it has much more room.
WITH_CONES = Limits(
    step_ratio=1e30,
    settled_ratio=1e30,
    weight_ratio=1e20,
    weight_change=10.0,
    quiet=1e-6,
    patience=100,
)


class Progress(NamedTuple):
    """Lengths in the weighted norm, over all agents."""

    residual: float  # of p − x
    size: float  # of x
    moved: float  # by the points, since the last restart
    turned: float  # and by α times the multipliers
    force: float  # α times the multipliers themselves


@dataclass
class Restarts(Scalars):
    stored: ClassVar = {"t": "age", "first": "at_restart", "last": "at_last_check"}

    age: int = 0  # of the anchor, in iterations: the t of the equations
    at_restart: float = 0.0  # the residual
    at_last_check: float = 0.0

    def due(self, iteration: int, residual: float) -> bool:
        rising, self.at_last_check = residual > self.at_last_check, residual
        fallen = residual < (NECESSARY if rising else SUFFICIENT) * self.at_restart
        return fallen or self.age > LONG * iteration

    def restart(self, residual: float) -> None:
        self.age, self.at_restart = 0, residual


def step_change(progress: Progress, drift: float, limits: Limits) -> float:
    """Return the balancing factor on α, or 1 if that would take α beyond its limits.

    `drift` is α over its first value.
    """
    change = balancing_change(progress)
    return change if 1 / limits.step_ratio < drift * change < limits.step_ratio else 1.0


def balancing_change(progress: Progress) -> float:
    """Return the factor on α that balances how far the points and the multipliers have moved."""
    moved, turned = progress.moved, progress.turned
    if not progress.residual > 1e-13 * max(progress.size, progress.force):
        # All that is left is rounding, which the smaller of the two suffers from.
        moved, turned = progress.size, progress.force
    if not (moved or turned):
        return 1.0
    change = math.sqrt(moved / turned) if turned else MAX_CHANGE
    return min(max(change, 1 / MAX_CHANGE), MAX_CHANGE)


@dataclass
class Reweighing(Scalars):
    """The weights do for each component what α does for all."""

    stored: ClassVar = {"reweigh": "pending", "best": "best", "idle": "idle"}

    first: Floats  # the own components' equilibrated weights
    following: Floats  # and those that they take next
    pending: bool = False  # whether the neighbors have yet to hear of those
    best: float = 0.0  # the least residual at a restart
    idle: int = 0  # restarts since then

    def lift(self, stiffness: Floats) -> int:
        """Raise the weights that are nothing beside α times the curvature, and count them.

        A tiny coefficient gives its component a tiny weight, as if it were in other units. Where
        the curvature says that it is not, its copies would run far off, and drown it in rounding.
        """
        low = self.first < FEATHER * stiffness
        self.first[low] = self.following[low] = math.sqrt(FEATHER) * stiffness[low]
        return int(np.count_nonzero(low))

    def due(self, iteration: int, progress: Progress, limits: Limits) -> bool:
        """Ask at every restart."""
        if progress.residual < 0.9 * self.best or iteration <= REWEIGH_FROM:
            self.best, self.idle = progress.residual, 0
        self.idle += 1
        above_rounding = min(progress.moved, progress.turned) > 1e-12 * progress.size
        return iteration >= REWEIGH_FROM and self.idle <= limits.patience and above_rounding


@dataclass
class Recovery(Scalars):
    """On an endless descent α runs away, and x with it, until no violation shows. To learn whether
    the problem is feasible, the run then starts over, once, and lets the cost fade out."""

    stored: ClassVar = {"steady": "started"}

    started: bool = False

    def due(self, descending: bool) -> bool:
        now = descending and not self.started
        self.started |= now
        return now
