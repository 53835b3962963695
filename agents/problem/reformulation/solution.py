"""What a run has found, as it passes backward through the steps."""

from typing import NamedTuple

import numpy as np

from cpgd.comm.arrays import Floats, Ints, ranges


class Multipliers(NamedTuple):
    """A value for each of some rows. Where a row occurs twice, its values add up."""

    rows: Ints
    values: Floats

    def summed(self) -> "Multipliers":
        """Return one value for each row."""
        rows, slots = np.unique(self.rows, return_inverse=True)
        return Multipliers(rows, np.asarray(np.bincount(slots, self.values, len(rows)), float))


class Solution(NamedTuple):
    """A row is named by a key: pack(the label of its set, its number within that set)."""

    x: Floats
    multipliers: Multipliers | None  # None if the method has none
    conflicts: Ints  # the rows that make the problem infeasible, with the strongest first
    worst: Ints  # the rows that have the worst residual, in a run that fell short

    def with_zero_multipliers(self, rows: Ints) -> "Solution":
        """Give each of the rows a multiplier, even if no set was derived from it."""
        if self.multipliers is None:
            return self
        multipliers = Multipliers(
            np.append(self.multipliers.rows, rows),
            np.append(self.multipliers.values, np.zeros(len(rows))),
        )
        return self._replace(multipliers=multipliers)


class Origins(NamedTuple):
    """The rows that each derived row stands for, and the share of its multiplier that each gets."""

    derived: Ints
    source: Ints
    share: Floats

    @staticmethod
    def joined(parts: list["Origins"]) -> "Origins":
        """Sort them by the derived row, as `traced` needs."""
        none = Origins(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))
        derived, source, share = map(np.concatenate, zip(none, *parts, strict=True))
        order = np.argsort(derived, kind="stable")
        return Origins(derived[order], source[order], share[order])

    def traced(self, solution: Solution) -> Solution:
        """Put its sources in the place of each derived row. Other rows stay as they are."""
        multipliers = solution.multipliers and self._shared_out(solution.multipliers)
        conflicts = self._sources(solution.conflicts)
        return Solution(solution.x, multipliers, conflicts, self._sources(solution.worst))

    def _sources(self, rows: Ints) -> Ints:
        return self._shared_out(Multipliers(rows, np.zeros(len(rows)))).rows

    def _shared_out(self, multipliers: Multipliers) -> Multipliers:
        rows, values = multipliers
        if len(rows) == 0 or len(self.derived) == 0:
            return multipliers
        first = self.derived.searchsorted(rows)
        counts = self.derived.searchsorted(rows, "right") - first
        slots = ranges(first, counts)
        copies = np.maximum(counts, 1)
        rows = np.repeat(rows, copies)
        values = np.repeat(values, copies)
        is_derived = np.repeat(counts > 0, copies)
        rows[is_derived] = self.source[slots]
        values[is_derived] *= self.share[slots]
        return Multipliers(rows, values)
