"""The weighted projection onto a box cut by one linear row."""

import numpy as np

from cpgd.agents.batch import require
from cpgd.agents.rounding import RELATIVE, contradict
from cpgd.comm.arrays import Floats

from .base import inverse


class KnapsackProjection:
    """Project onto {lower ≤ z ≤ upper, least ≤ row·z ≤ most} by Bitran and Hax's pegging.

    Each pass solves without the box, and pegs the components on the side that overshoots more.
    Those are at their bounds in the solution too, so the passes end with the exact answer.
    """

    def __init__(
        self,
        weights: Floats,
        row: Floats,
        total: tuple[Floats, Floats],
        box: tuple[Floats, Floats],
    ) -> None:
        self._row = np.broadcast_to(row, weights.shape)
        self._move = row / weights  # of z, for a unit multiplier
        self._least, self._most = total
        self._lower, self._upper = box
        # A zero in the row must not meet an infinite bound.
        ends = [row * np.where(row == 0, 0.0, side) for side in box]
        low = np.minimum(*ends)
        high = np.maximum(*ends)
        lowest = low.sum(axis=1) - RELATIVE * np.abs(low).sum(axis=1)
        highest = high.sum(axis=1) + RELATIVE * np.abs(high).sum(axis=1)
        fits = ~(contradict(lowest, self._most) | contradict(self._least, highest))
        require(fits, None, "the set is empty: the bounds leave no way to reach the sum")

    def _clip(self, z: Floats) -> Floats:
        return np.minimum(np.maximum(z, self._lower), self._upper)

    def __call__(self, v: Floats) -> Floats:
        boxed = self._clip(v)
        total = np.einsum("mk,mk->m", self._row, boxed)
        target = np.minimum(np.maximum(total, self._least), self._most)
        active = (target != total)[:, None]
        if not active.any():
            return boxed
        z = np.where(active, v, boxed)
        move = self._move * active  # 0 for the components that are pegged
        while True:
            excess = np.einsum("mk,mk->m", self._row, z) - target
            z -= move * (excess * inverse(np.einsum("mk,mk->m", self._row, move)))[:, None]
            boxed = self._clip(z)
            overshoot = self._row * (boxed - z) * (move != 0)
            pegged = overshoot * overshoot.sum(axis=1, keepdims=True) > 0
            if not pegged.any():
                return boxed
            np.copyto(z, boxed, where=pegged)
            move[pegged] = 0
