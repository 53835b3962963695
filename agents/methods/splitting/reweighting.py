"""How `hpr` adapts the weights of its norm. They do for each component what α does for all.

At a restart, each agent chooses new weights for its own components. It tells its neighbors in one
extra round before the next iteration.
"""

import math
from typing import ClassVar

import numpy as np

from cpgd.agents.shard import pointwise
from cpgd.agents.termination.statistics import Sums
from cpgd.comm.arrays import Floats
from cpgd.comm.state import Scalars

from .split import Split
from .step_size import Lengths, Limits

FROM_ITERATION = 50  # an easy run ends before the weights adapt
WEIGHT_FLOOR = 1e-4  # of α times the curvature


class Reweighting(Scalars):
    stored: ClassVar = {"reweigh": "pending", "best": "best_residual", "idle": "idle_restarts"}

    def __init__(self, split: Split, limits: Limits) -> None:
        self._split, self._limits = split, limits
        self.first = split.metric.first[: split.context.size].copy()  # the limits count from here
        self.chosen = self.first.copy()  # the own components' next weights
        self.pending = False  # whether the neighbors have yet to hear of those
        self.best_residual = 0.0  # the least at a restart
        self.idle_restarts = 0  # since then

    def raise_light_weights(self, stiffness: Floats) -> int:
        """Raise the first weights that are nothing beside α times the curvature, and count them.

        A tiny coefficient gives its component a tiny weight, as if it were in other units. Where
        the curvature says that it is not, its copies would run far off, and drown it in rounding.
        """
        light = self.first < WEIGHT_FLOOR * stiffness
        self.first[light] = math.sqrt(WEIGHT_FLOOR) * stiffness[light]
        self.chosen[light] = self.first[light]
        return int(np.count_nonzero(light))

    def compare_with(self, residual: float) -> None:
        """Measure progress from this residual on."""
        self.best_residual = residual

    def decide(self, iteration: int, lengths: Lengths) -> bool:
        """Count a restart, and return whether the weights should adapt at it."""
        if lengths.residual < 0.9 * self.best_residual or iteration <= FROM_ITERATION:
            self.best_residual = lengths.residual
            self.idle_restarts = 0
        self.idle_restarts += 1
        above_rounding = min(lengths.primal_movement, lengths.dual_movement) > 1e-12 * lengths.x
        patient = self.idle_restarts <= self._limits.patience
        return iteration >= FROM_ITERATION and patient and above_rounding

    def balance(self, movement: Floats, sums: Sums) -> None:
        """Choose weights from each own component's squared primal and dual movement."""
        assert sums.primal_movement and sums.dual_movement and sums.entry_count
        split, limits = self._split, self._limits
        pointwise.balance_weights(
            movement,
            sums.primal_movement / sums.entry_count,
            sums.dual_movement / sums.entry_count,
            split.weights,
            split.layout.copies,
            self.first,
            limits.quiet,
            limits.weight_ratio,
            limits.weight_change,
            self.chosen,
        )
        self.pending = True

    def choose(self, weights: Floats, widest_ratio: float) -> None:
        """Choose the given weights, as far as they are within a ratio of the first ones."""
        np.clip(weights, self.first / widest_ratio, self.first * widest_ratio, out=self.chosen)

    @property
    def stalls(self) -> bool:
        """Tell whether there has been no progress for twice the patience."""
        return self.idle_restarts > 2 * self._limits.patience

    def note_unshared(self) -> None:
        self.pending = True

    def note_shared(self) -> None:
        self.pending = False

    def start_over(self) -> None:
        self.chosen[:] = self.first
        self.pending = True
        self.idle_restarts = 0
