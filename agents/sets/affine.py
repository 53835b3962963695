"""The weighted projection onto {z : Az = b}, for any rank of A."""

from copy import copy

import numpy as np

from cpgd.agents.batch import require
from cpgd.agents.rounding import without_noise
from cpgd.comm.arrays import Bools, Floats

from .base import ClosedForm, Shape, even_weights, inverse


class AffineProjection:
    def __init__(
        self, matrix: Floats, target: Floats, weights: Floats, *, retried: bool = False
    ) -> None:
        root = np.sqrt(weights)[:, None]
        scaled = matrix / root
        # With rows of unit length, the rank does not depend on the units of any row.
        unit = inverse(np.linalg.norm(scaled, axis=2))
        # Orthonormal rows, in units of √weights·z.
        self.basis, to_rows, self._range = _orthonormal(scaled * unit[:, :, None])
        self._measure, self._move = self.basis * root, self.basis / root
        self._unit, self._to_rows = unit, to_rows * unit[:, :, None]

        consistent = self._aim(target)
        if not consistent.all():
            target = np.where(consistent[:, None], target, without_noise(target))
            consistent = self._aim(target)
        if not (consistent.all() or retried):  # uneven columns can make rows look parallel
            AffineProjection(matrix, target, even_weights(matrix), retried=True)
        elif retried:
            require(consistent, None, "the set is empty: its equalities contradict each other")

    def _aim(self, target: Floats) -> Bools:
        """Tell which sets have a point."""
        self._target, self._level = target, np.einsum("mrs,mr->ms", self._to_rows, target)
        if (left := self._range) is None:
            return np.ones(1, bool)
        wanted = target * self._unit
        along = np.einsum("mrs,mr->ms", left, wanted)
        miss = np.linalg.norm(wanted - np.einsum("mrs,ms->mr", left, along), axis=1)
        consistent: Bools = miss <= 1e-9 * np.linalg.norm(wanted, axis=1)
        consistent &= ((self._unit > 0) | (target == 0)).all(axis=1)
        return consistent

    def aimed_at(self, target: Floats) -> "AffineProjection | None":
        """Return the projection for another b, unless a set may then be empty."""
        if target is self._target:
            return self
        return other if (other := copy(self))._aim(target).all() else None

    def closed_form(self) -> ClosedForm:
        level = self._level
        return ClosedForm.of(
            Shape.ROWS, measure=self._measure, move=self._move, lower=level, upper=level
        )

    def _excess(self, v: Floats) -> Floats:
        return np.asarray(np.einsum("msk,mk->ms", self._measure, v) - self._level)

    def __call__(self, v: Floats) -> Floats:
        return np.asarray(v - np.einsum("msk,ms->mk", self._move, self._excess(v)))

    def multipliers(self, v: Floats) -> Floats:
        """Return the multipliers of the rows; redundant rows share theirs."""
        return np.asarray(np.einsum("mrs,ms->mr", self._to_rows, self._excess(v)))


def _orthonormal(rows: Floats) -> tuple[Floats, Floats, Floats | None]:
    """Return a basis of rows of length 1, and the combinations of them that make it.

    Unless they are plainly independent, add a basis of the right sides that they can meet.
    """
    if 2 < rows.shape[1] <= rows.shape[2]:  # several times quicker than the SVD
        columns, triangle = np.linalg.qr(rows.mT)
        if (np.abs(np.einsum("mrr->mr", triangle)) > 1e-5).all():
            mixing = np.linalg.inv(triangle).astype(float)
            if np.abs(mixing).max() < 1e5:
                return np.ascontiguousarray(columns.mT, float), mixing, None
    left, singular, right = _decomposed(rows)
    kept = singular > 1e-12 * singular[:, :1]
    mixing = left * inverse(singular * kept)[:, None]
    independent = kept.all() and kept.shape[1] == rows.shape[1]
    return right * kept[:, :, None], mixing, None if independent else left * kept[:, None]


def _decomposed(rows: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the SVD of matrices whose rows have length 1. For two rows, LAPACK's call is most of
    its cost, and the axes are just their sum and their difference."""
    if rows.shape[1] == 2 <= rows.shape[2]:
        cosine = np.einsum("mk,mk->m", rows[:, 0], rows[:, 1])
        if (np.abs(cosine) < 0.999).all() and rows.any(axis=2).all():
            left = np.broadcast_to(np.sqrt(0.5) * np.array([[1, 1], [1, -1]]), (len(rows), 2, 2))
            singular = np.sqrt(1 + cosine[:, None] * [1, -1])
            both = np.stack([rows[:, 0] + rows[:, 1], rows[:, 0] - rows[:, 1]], axis=1)
            return left, singular, both * (np.sqrt(0.5) / singular[:, :, None])
    left, singular, right = np.linalg.svd(rows, full_matrices=False)
    return left, singular, right
