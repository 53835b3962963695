"""How `hpr` finds the scales of a problem with cones, which no coefficient shows.

Each restart moves α and the weights by a bounded factor, so restarts come early while α is still
far off. If α runs away in one direction, the problem may have no solution. The evidence for that
builds up only while the weights stand still and α does not grow, so the search then rests a while.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cpgd.comm.arrays import Floats
from cpgd.comm.state import Scalars

FAR_OFF = 1.5  # a restart that wants to change α by more than this is soon followed by another
RUNNING_AWAY = 4.0  # and by more than this, it counts toward a streak
# A streak's restarts come in cycles: so many adapt, and then so many rest.
ADAPTING, RESTING = 10, 20
MARGIN = 1e3  # by which a weight may go past its component's multiplier over its value


@dataclass
class ScaleSearch(Scalars):
    stored: ClassVar = {"search.change": "change", "search.streak": "streak"}

    change: float = 1.0  # the factor on α that the last restart wanted
    streak: int = 0  # restarts in a row at which α wanted to run away in one direction

    def restart_due(self, iteration: int, anchor_age: int) -> bool:
        far_off = not 1 / FAR_OFF < self.change < FAR_OFF
        return far_off and anchor_age >= max(20, iteration / 200)

    def note(self, change: float) -> None:
        same_direction = (change > 1) == (self.change > 1)
        if 1 / RUNNING_AWAY < change < RUNNING_AWAY:
            self.streak = 0
        elif same_direction:
            self.streak += 1
        else:
            self.streak = 1
        self.change = change

    @property
    def resting(self) -> bool:
        return self.streak % (ADAPTING + RESTING) >= ADAPTING


def balanced(
    wanted: Floats,
    weights: Floats,
    points: Floats,
    forces: Floats,
    typical: tuple[float, float] | None,
) -> Floats:
    """Return the wanted weights, kept from where rounding would swallow a point or a force.

    `points` has each component's mean |p|, and `forces` its mean |v − p|, which is α·|y| over its
    weight. `typical` has both for a typical entry, in the weighted norm. With it, a weight that is
    already too far out is brought back.
    """
    stiffness = weights * forces / np.maximum(points, 1e-300)
    lowest = np.minimum(weights, stiffness / MARGIN)
    highest = np.maximum(weights, stiffness * MARGIN)
    chosen = np.clip(wanted, lowest, highest)
    if typical is None:
        return chosen

    typical_point, typical_force = typical
    points, forces = points * np.sqrt(weights), forces * np.sqrt(weights)
    too_heavy = (points > MARGIN * np.maximum(forces, typical_force)) & (typical_force > 0)
    too_light = (forces > 10 * MARGIN * np.maximum(points, typical_point)) & (typical_point > 0)
    chosen[too_heavy] = weights[too_heavy] / 10
    chosen[too_light] = weights[too_light] * 10
    return chosen
