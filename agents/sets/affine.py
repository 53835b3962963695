"""The weighted projection onto {z : Az = b}, for any rank of A."""

from copy import copy

import numpy as np

from cpgd.agents.batch import require
from cpgd.agents.rounding import without_noise
from cpgd.comm.arrays import Bools, Floats

from .base import ClosedForm, Shape, even_weights, inverse


class AffineProjection:
    """It works on √weights·z, where the norm is Euclidean and `basis` spans the rows of A."""

    def __init__(
        self, matrix: Floats, target: Floats, weights: Floats, *, last_try: bool = False
    ) -> None:
        """Raise `Invalid` if the equalities contradict each other."""
        root = np.sqrt(weights)[:, None]
        scaled = matrix / root
        # With rows of unit length, the rank does not depend on the units of any row.
        self._row_scale = inverse(np.linalg.norm(scaled, axis=2))
        self.basis, to_rows, self._range = _orthonormal(scaled * self._row_scale[:, :, None])
        self._to_rows = to_rows * self._row_scale[:, :, None]
        self._measure = self.basis * root
        self._move = self.basis / root

        consistent = self._set_target(target)
        if not consistent.all():
            target = np.where(consistent[:, None], target, without_noise(target))
            consistent = self._set_target(target)
        if last_try:
            require(consistent, None, "the set is empty: its equalities contradict each other")
        elif not consistent.all():
            # Uneven columns can make rows look parallel, so only even ones may refuse the set.
            AffineProjection(matrix, target, even_weights(matrix), last_try=True)

    def _set_target(self, target: Floats) -> Bools:
        """Take b, and tell which sets have a point."""
        self._target = target
        self._level = np.einsum("mrs,mr->ms", self._to_rows, target)  # b, for the basis's rows
        if self._range is None:
            return np.ones(1, bool)
        wanted = target * self._row_scale
        along = np.einsum("mrs,mr->ms", self._range, wanted)
        residual = np.linalg.norm(wanted - np.einsum("mrs,ms->mr", self._range, along), axis=1)
        consistent: Bools = residual <= 1e-9 * np.linalg.norm(wanted, axis=1)
        consistent &= ((self._row_scale > 0) | (target == 0)).all(axis=1)
        return consistent

    def with_target(self, target: Floats) -> "AffineProjection | None":
        """Return the projection for another b, unless a set may then be empty."""
        if target is self._target:
            return self
        other = copy(self)
        consistent = other._set_target(target)
        return other if consistent.all() else None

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
    """Take rows of length 1. Return an orthonormal basis of their span, the combinations of the
    rows that make it, and a basis of the right sides that they can meet (None if that is any).
    """
    if 2 < rows.shape[1] <= rows.shape[2]:  # several times quicker than the SVD
        columns, triangle = np.linalg.qr(rows.mT)
        if (np.abs(np.einsum("mrr->mr", triangle)) > 1e-5).all():
            mixing = np.linalg.inv(triangle).astype(float)
            if np.abs(mixing).max() < 1e5:
                return np.ascontiguousarray(columns.mT, float), mixing, None
    left, singular, right = _svd(rows)
    kept = singular > 1e-12 * singular[:, :1]
    mixing = left * inverse(singular * kept)[:, None]
    independent = kept.all() and kept.shape[1] == rows.shape[1]
    return right * kept[:, :, None], mixing, None if independent else left * kept[:, None]


def _svd(rows: Floats) -> tuple[Floats, Floats, Floats]:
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
