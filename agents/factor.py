"""Factors of sparse matrices: LDLᵀ by QDLDL, or QR where a few columns are dense."""

from typing import Any

import numpy as np
import qdldl
from scipy import linalg, sparse

from cpgd.comm.arrays import Floats

CROWDED = 20  # a column with more entries than this would fill in A·Aᵀ
LEAST_PIVOT = 1e-9  # beside crowded columns, a smaller one would cost every digit
PIVOT_PER_ROW = 5e-14  # a solve with a dense block is off by about 1e-16·rows/pivot
LARGEST_RANK = 200  # the most columns that are factored as a dense block
LEAST_DENSITY = 0.5  # of that block


def factored(matrix: Any) -> Any:
    """Factor a quasi-definite matrix that has no 0 on its diagonal."""
    return qdldl.Solver(sparse.triu(matrix, format="csc"), upper=True)


def square_root(matrix: Any, shift: float) -> Any | None:
    """Return R with RᵀR = matrix + shift·diag(matrix), or None if that is not positive definite.

    The diagonal must be positive. A row whose pivot is little more than the shift is left out.
    """
    root = np.sqrt(matrix.diagonal())
    unit = sparse.diags_array(1 / root)
    identity = sparse.eye_array(len(root))
    try:
        lower, pivots, order = factored(unit @ matrix @ unit + shift * identity).factors()
    except (RuntimeError, ValueError):  # a pivot of 0
        return None
    if not (pivots > 0).all():
        return None
    upper = sparse.csr_array(sparse.diags_array(np.sqrt(pivots)) @ (lower.T + identity))
    return upper[pivots > 100 * shift][:, np.argsort(order)] @ sparse.diags_array(root)


class NormalEquations:
    """Solves (A·Aᵀ + damping·I)·y = r. Crowded columns stay out of the product, as unknowns."""

    def __init__(self, matrix: Any, damping: float) -> None:
        columns = sparse.csc_array(matrix)
        height = matrix.shape[0]
        crowded = np.diff(columns.indptr) > CROWDED
        self._padding = np.zeros(np.count_nonzero(crowded))  # the right side of those unknowns
        thin = columns[:, ~crowded] if crowded.any() else columns
        if crowded.any():
            damping = max(damping, LEAST_PIVOT)

        # The upper triangle of [[thin·thinᵀ + damping·I, wide], [wideᵀ, −I]], in one assembly.
        product = (thin @ thin.T).tocoo()
        upper = product.row <= product.col
        diagonal = np.arange(height + len(self._padding))
        rows = [product.row[upper], diagonal]
        places = [product.col[upper], diagonal]
        values = [product.data[upper], np.where(diagonal < height, damping, -1.0)]
        if crowded.any():
            wide = columns[:, crowded].tocoo()
            rows.append(wide.row)
            places.append(wide.col + height)
            values.append(wide.data)
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(places))
        system = sparse.csc_array(entries, shape=(len(diagonal), len(diagonal)))
        self._factor = qdldl.Solver(system, upper=True)

    def solve(self, r: Floats) -> Floats:
        y: Floats = self._factor.solve(
            np.concatenate([r, self._padding]) if self._padding.size else r
        )
        return y[: len(r)]


class DiagonalPlusLowRank:
    """Solves (diag(d) + B·Bᵀ)·y = r, for a dense B with few columns.

    With C = B/√d and [C; I] = [Q; Q']·R, the inverse of I + C·Cᵀ is I − Q·Qᵀ. Unlike the
    Woodbury formula, this does not square the condition number of C.
    """

    def __init__(self, diagonal: Floats, dense: Floats) -> None:
        self._inverse = 1 / diagonal
        scale = np.sqrt(self._inverse)[:, None]
        stacked = np.vstack([dense * scale, np.eye(dense.shape[1])])
        orthonormal = linalg.qr(stacked, mode="economic", check_finite=False)[0]
        self._basis: Floats = orthonormal[: len(diagonal)] * scale

    def solve(self, r: Floats) -> Floats:
        y: Floats = self._inverse * r - self._basis.dot(r.dot(self._basis))
        return y


class RowPattern:
    """Where a CSR matrix has its entries. It serves for any scaling of the rows and columns."""

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix
        height, width = matrix.shape
        self.row = np.repeat(np.arange(height), np.diff(matrix.indptr))
        self.column = matrix.indices.astype(np.intp)
        self.values: Floats = matrix.data

        # A regression has this form: a few dense columns, and others that one row has to itself.
        counts = np.bincount(self.column, minlength=width)
        shared = counts > 1
        self._rank = int(np.count_nonzero(shared))
        self._low_rank = bool(
            (counts > CROWDED).any()
            and self._rank <= min(height // 2, LARGEST_RANK)
            and counts[shared].sum() >= LEAST_DENSITY * height * self._rank
        )
        if self._low_rank:
            self._own = np.flatnonzero(~shared[self.column])
            self._shared = np.flatnonzero(shared[self.column])
            number = np.cumsum(shared) - 1
            self._places = self.row[self._shared], number[self.column[self._shared]]

    def filled(self, values: Floats) -> Any:
        """Return the matrix with these entries."""
        matrix = self._matrix
        return sparse.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)

    def row_sums(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.row, values, self._matrix.shape[0]), float)

    def normal_equations(self, rows: Any, damping: float) -> NormalEquations | DiagonalPlusLowRank:
        """Factor A·Aᵀ for rows of length 1, damped a little in case that it is singular."""
        if not self._low_rank:
            return NormalEquations(rows, damping)
        height = rows.shape[0]
        diagonal = np.bincount(self.row[self._own], rows.data[self._own] ** 2, height)
        dense = np.zeros((height, self._rank))
        dense[self._places] = rows.data[self._shared]
        least = min(max(damping, PIVOT_PER_ROW * height), LEAST_PIVOT)
        return DiagonalPlusLowRank(np.maximum(diagonal, least), dense)
