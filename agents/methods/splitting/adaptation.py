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
MAX_DRIFT = 1e12  # of α, from its first value
# The weights adapt at restarts, but not in an easy run, and not after PATIENCE restarts without
# progress: the evidence of infeasibility builds up only in a norm that stands still.
REWEIGH_FROM, PATIENCE = 50, 6
SPREAD = 300.0  # how far adaptation may take a weight from the equilibrated one, either way
ASTRAY = 1e6  # past this drift, α turns back once 2·PATIENCE restarts have brought no progress
UNSETTLED = 1e3  # the most drift that a warm start takes over from a run that did not converge
FEATHER = 1e-4  # of α times the curvature: a weight below this is too light
QUIET = 5e-3  # a component that moves less than this share of the mean keeps its weight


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


def step_change(progress: Progress, drift: float) -> float:
    """Return the factor on α that balances how far the points and the multipliers have moved.

    `drift` is α over its first value.
    """
    moved, turned = progress.moved, progress.turned
    if not progress.residual > 1e-13 * max(progress.size, progress.force):
        # All that is left is rounding, which the smaller of the two suffers from.
        moved, turned = progress.size, progress.force
    if not (moved or turned):
        return 1.0
    change = math.sqrt(moved / turned) if turned else MAX_CHANGE
    change = min(max(change, 1 / MAX_CHANGE), MAX_CHANGE)
    return change if 1 / MAX_DRIFT < drift * change < MAX_DRIFT else 1.0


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

    def due(self, iteration: int, progress: Progress) -> bool:
        """Ask at every restart."""
        if progress.residual < 0.9 * self.best or iteration <= REWEIGH_FROM:
            self.best, self.idle = progress.residual, 0
        self.idle += 1
        above_rounding = min(progress.moved, progress.turned) > 1e-12 * progress.size
        return iteration >= REWEIGH_FROM and self.idle <= PATIENCE and above_rounding


@dataclass
class Recovery(Scalars):
    """On an endless descent α runs away, and x with it, until no violation shows. To learn whether
    the problem is feasible, the run then starts over, once, and adapts no more."""

    stored: ClassVar = {"steady": "started"}

    started: bool = False

    def due(self, descending: bool) -> bool:
        now = descending and not self.started
        self.started |= now
        return now
