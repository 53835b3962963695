"""Take the rounding out of a matrix that CVXPY accepts as positive semidefinite."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cpgd.comm.arrays import Floats, positions_by_key

# CVXPY accepts an eigenvalue down to minus this, whatever the size of the matrix.
CVXPY_TOLERANCE = 1e-10
# These are shares of the largest eigenvalue. Up to the first, a negative one is removed by raising
# the diagonal, which keeps the zeros. Past the second, not even `psd_wrap` makes it rounding.
SLIGHT = 1e-9
GROSS = 1e-3
# A sparse block with more rows than this is left to the scenario's own test of convexity.
LARGEST_SPARSE_BLOCK = 2000


class NotSemidefinite(Exception):
    def __init__(self, eigenvalue: float) -> None:
        self.eigenvalue = eigenvalue


def semidefinite(matrix: Any, *, keep_signs: bool) -> Any:
    """Return a symmetric matrix near this one, dense or sparse alike, with no negative eigenvalue.

    With `keep_signs`, only the diagonal changes.
    """
    is_sparse = sparse.issparse(matrix)
    symmetric = sparse.csr_array((matrix + matrix.T) / 2)
    if not np.isfinite(symmetric.data).all():  # which is refused later, by name
        return matrix
    largest_entry = float(np.abs(symmetric.data).max(initial=0))
    _, block_of = connected_components(symmetric, directed=False)
    # A diagonally dominant block is semidefinite, and needs no eigenvalues.
    dominant = 2 * symmetric.diagonal() >= abs(symmetric).sum(axis=1)
    doubtful = np.flatnonzero(np.isin(block_of, block_of[~dominant]))
    for places in positions_by_key(block_of[doubtful]):
        own = doubtful[places]
        if is_sparse and len(own) > LARGEST_SPARSE_BLOCK:
            continue
        block = symmetric[own][:, own].toarray()
        change = sparse.coo_array(_correction(block, largest_entry, keep_signs))
        if change.nnz:
            entries = change.data, (own[change.row], own[change.col])
            symmetric = symmetric + sparse.csr_array(entries, symmetric.shape)
    return symmetric if is_sparse else symmetric.toarray()


def _correction(block: Floats, largest_entry: float, keep_signs: bool) -> Floats:
    """Return what to add to a symmetric block, so that it has no negative eigenvalue."""
    spectrum = np.linalg.eigvalsh(block)
    least = spectrum[0]
    largest = max(spectrum[-1], largest_entry)
    if least < -max(GROSS * largest, 2 * CVXPY_TOLERANCE):
        raise NotSemidefinite(least)
    if least >= -np.finfo(float).eps * spectrum[-1]:
        return np.zeros_like(block)
    if keep_signs or least >= -SLIGHT * spectrum[-1]:
        return np.asarray(-least * np.eye(len(block)))
    spectrum, vectors = np.linalg.eigh(block)
    correction = (vectors * np.maximum(-spectrum, 0)) @ vectors.T
    return np.asarray((correction + correction.T) / 2)
