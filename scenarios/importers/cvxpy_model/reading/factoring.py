"""Write a positive semidefinite matrix as FᵀF, whatever the units of its variables.

CVXPY's own factor drops the eigenvalues below 2e-10 of the largest, and those are real where the
units differ. Here the diagonal is scaled to 1 first, so that only rounding is dropped.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpstrf
from scipy.sparse.linalg import splu

from cpgd.scenarios.importers.cvxpy_model.form import Sparse

ROUNDING = 1e-13  # of a pivot, where the diagonal is 1
LARGEST_DENSE = 200  # a sparse matrix with more rows is never made dense
# A sparse factor needs positive pivots, so the diagonal grows by the first of these that works.
SHIFTS = (ROUNDING, 1e-11, 1e-9, 1e-7, 1e-5, 1e-3)


def factor_of(matrix: Any) -> Sparse | None:
    """Return F, or None if the matrix is zero, is not finite, or is far from semidefinite."""
    entries = sparse.csr_array(matrix)
    used = np.flatnonzero(entries.diagonal() > 0)
    if not len(used) or not np.isfinite(entries.data).all():
        return None
    units = np.sqrt(entries.diagonal()[used])
    shrink = sparse.diags_array(1 / units)
    scaled = shrink @ entries[used][:, used] @ shrink
    is_sparse = sparse.issparse(matrix) and len(used) > LARGEST_DENSE
    factor = _sparse_factor(scaled) if is_sparse else _dense_factor(scaled)
    if factor is None:
        return None
    restore = sparse.csr_array((units, (np.arange(len(used)), used)), (len(used), matrix.shape[0]))
    return sparse.csr_array(factor @ restore)


def _dense_factor(matrix: Sparse) -> Sparse:
    """Use Cholesky's method with pivoting, which stops at the rank."""
    triangle, order, rank, _ = dpstrf(matrix.toarray(), tol=ROUNDING)
    return sparse.csr_array(np.triu(triangle)[:rank, np.argsort(order)])


def _sparse_factor(matrix: Sparse) -> Sparse | None:
    """With pivots on the diagonal, the U of LU is Cholesky's factor but for the rows' scales."""
    for shift in SHIFTS:
        shifted = sparse.csc_array(matrix + shift * sparse.eye_array(matrix.shape[0]))
        try:
            lu = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError:  # a pivot is exactly 0
            continue
        pivots = lu.U.diagonal()
        if (pivots > 0).all() and np.array_equal(lu.perm_r, lu.perm_c):
            return sparse.csr_array(sparse.diags_array(pivots**-0.5) @ lu.U)[:, lu.perm_c]
    return None
