"""The set `linear` with a large, sparse matrix."""

from copy import copy
from functools import cached_property

import numpy as np

from cpgd.agents.batch import Batch, require
from cpgd.agents.factor import RowPattern
from cpgd.agents.rounding import admitting_zero
from cpgd.comm.arrays import Floats

from .base import ConvexSet, Form, Projector, bounds_of, inverse, largest, outside

DAMPING = 1e-12  # lets redundant rows be factored; refinement removes its error
REFINEMENTS = 8
ROUNDING = 4e-15  # of the largest component, before the projection or after it


class SparseAffine:
    """The weighted projection onto {z : Az = b}, with one sparse factor of A·W⁻¹·Aᵀ."""

    def __init__(self, pattern: RowPattern, target: Floats, weights: Floats) -> None:
        # It works on √weights·z, where the norm is Euclidean, and on rows of length 1.
        self._root = np.sqrt(weights.ravel())
        scaled = pattern.values * (1 / self._root)[pattern.column]
        self._row_scale = inverse(np.sqrt(pattern.row_sums(scaled**2)))
        self._rows = pattern.filled(self._row_scale[pattern.row] * scaled)
        self._columns = self._rows.T
        self._target = target.ravel() * self._row_scale
        self._equations = pattern.normal_equations(self._rows, DAMPING)

    def with_target(self, target: Floats) -> "SparseAffine":
        """Return the projection for another b, which shares this one's factor."""
        other = copy(self)
        other._target = target.ravel() * self._row_scale
        return other

    def __call__(self, v: Floats) -> Floats:
        return self.solve(v)[0]

    def solve(self, v: Floats) -> tuple[Floats, Floats]:
        """Return the projection, and the multipliers of the rows."""
        z = v.ravel() * self._root
        multipliers = np.zeros(len(self._target))
        size = np.abs(z).max()
        for refinement in range(REFINEMENTS):
            excess = self._rows @ z - self._target
            if refinement > 0:
                worst = np.abs(excess).max()
                if not worst > ROUNDING * size or worst <= ROUNDING * np.abs(z).max():
                    break
            y = self._equations.solve(excess)
            z -= self._columns @ y
            multipliers += y
        return (z / self._root).reshape(v.shape), (multipliers * self._row_scale).reshape(
            len(v), -1
        )


class SparseLinear(ConvexSet):
    def __init__(self, batch: Batch) -> None:
        entries = batch.sparse
        assert entries
        super().__init__(batch)
        self._entries = entries
        self._matrix = entries.csr(self.count)  # one block for each set
        filled = np.bincount(entries.row, minlength=entries.shape[0]) > 0
        self.lower, self.upper = admitting_zero(*bounds_of(batch), ~filled)
        self.affine = bool((self.lower == self.upper).all())
        possible = filled | ((self.lower <= 0) & (self.upper >= 0))
        require(possible, "A", "the set is empty: a row of zeros has bounds that exclude 0")

    @cached_property
    def _pattern(self) -> RowPattern:
        return RowPattern(self._matrix)

    def _affine(self, weights: Floats) -> SparseAffine:
        target = np.broadcast_to(self.lower, (self.count, self._entries.shape[0]))

        def make() -> SparseAffine:
            return SparseAffine(self._pattern, target, weights)

        def renew(kept: SparseAffine) -> SparseAffine:
            return kept.with_target(target)

        return self._factors.get(weights, make, renew)

    def projector(self, weights: Floats) -> Projector:
        if self.affine:
            return self._affine(weights)
        from .conic_projection import conic_projector

        return conic_projector(self.forms(), weights)

    def _excess(self, z: Floats) -> Floats:
        return outside((self._matrix @ z.ravel()).reshape(len(z), -1), self.lower, self.upper)

    def violation(self, z: Floats) -> Floats:
        return largest(self._excess(z))

    def residue(self, z: Floats) -> Floats:
        pattern = self._pattern
        moves = np.abs(self._excess(z)).ravel() * inverse(pattern.row_sums(pattern.values**2))
        shares = np.abs(pattern.values) * moves[pattern.row]
        return np.asarray(np.bincount(pattern.column, shares, z.size), float).reshape(z.shape)

    def multipliers(self, v: Floats, weights: Floats) -> Floats | None:
        return self._affine(weights).solve(v)[1] if self.affine else None

    def forms(self) -> list[Form]:
        entries = self._entries
        return [Form(entries.row, entries.column, entries.value[None], self.lower, self.upper)]
