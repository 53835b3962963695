"""Hessians that rounding has left with a negative eigenvalue, and their repair.

P counts as semidefinite if it becomes so when each diagonal entry grows by RELATIVE of itself, plus
ABSOLUTE. The second part is for a matrix that was stored with a fixed number of decimals. It is at
most SHARE of the largest diagonal entry, so a saddle in tiny units is still a saddle.
"""

from typing import Any

import numpy as np

from cpgd.agents.batch import require
from cpgd.agents.rounding import nonnegative
from cpgd.comm.arrays import Bools, Floats

RELATIVE = 1e-7
ABSOLUTE = 2e-10  # CVXPY allows 1e-10 in xᵀQx, which is ½xᵀPx with P = 2Q
SHARE = 0.01
# Both are shares of the largest eigenvalue, and stand for the error in computing the least.
UNCERTAIN = 1e-12  # an eigenvalue within this may be 0
HARMLESS = 1e-14  # and one within this needs no repair
NOT_CONVEX = "P has a negative eigenvalue, so the term is not convex"


def allowance(diagonal: Floats) -> Floats:
    """Return how much each diagonal entry may grow. The last axis runs along a diagonal."""
    positive = np.maximum(diagonal, 0)
    largest = positive.max(axis=-1, keepdims=True)
    return np.asarray(RELATIVE * positive + np.minimum(ABSOLUTE, SHARE * largest))


def is_mirror_image(entry: float, mirror: float) -> bool:
    """Tell whether two entries across the diagonal are equal but for rounding."""
    size = max(abs(entry), abs(mirror))
    return abs(entry - mirror) <= RELATIVE * size + min(ABSOLUTE, SHARE * size)


def concave_entries(diagonal: Floats) -> Bools:
    """Tell which entries of a diagonal are negative by more than rounding."""
    return np.asarray(nonnegative(diagonal) < -allowance(diagonal))


def convex_diagonals(diagonals: Floats) -> Floats:
    """Return the rows with 0 for their negative entries, or refuse one beyond rounding."""
    if not (diagonals < 0).any():
        return diagonals
    require(~concave_entries(diagonals), "P", NOT_CONVEX)
    return np.maximum(diagonals, 0)


def as_one_diagonal(diagonals: Floats) -> Floats:
    """Put 0 for the entries that are negative by rounding, beside those of all the rows.

    Agents with one component each have no other entry to judge their own by.
    """
    if not (diagonals < 0).any():
        return diagonals
    concave = concave_entries(diagonals.ravel()).reshape(diagonals.shape)
    return np.where(concave, diagonals, np.maximum(diagonals, 0))


def convex_matrices(matrices: Floats, spectra: Floats) -> Floats:
    """Return symmetric matrices without their negative eigenvalues, or refuse one beyond rounding.

    `spectra` has the eigenvalues of each, in rising order.
    """
    least, most = spectra[:, 0], spectra[:, -1]
    indefinite = ~(least >= -HARMLESS * most)
    if not indefinite.any():
        return matrices
    chosen = matrices[indefinite]
    growth = allowance(np.einsum("mkk->mk", chosen))
    grown = chosen + growth[:, None] * np.eye(chosen.shape[1])
    convex = nonnegative(least) >= -UNCERTAIN * np.maximum(most, 0)
    convex[indefinite] |= np.linalg.eigvalsh(grown)[:, 0] >= 0
    require(convex, "P", NOT_CONVEX)

    values, vectors = np.linalg.eigh(chosen)
    negative_part = (vectors * np.minimum(values, 0)[:, None]) @ vectors.mT
    repaired = matrices.copy()
    repaired[indefinite] -= (negative_part + negative_part.mT) / 2
    return repaired


def is_definite(matrix: Any, shift: float) -> bool:
    """Tell whether a sparse matrix + shift·diag(matrix) is definite, but for its rows of zeros."""
    from cpgd.agents.factor import square_root

    used = abs(matrix).sum(axis=1) > 0
    if not (matrix.diagonal()[used] > 0).all():
        return False
    return not used.any() or square_root(matrix[used][:, used], shift) is not None


def made_definite(matrix: Any, growth: Floats) -> Any | None:
    """Add to a sparse matrix's diagonal a share of `growth`, near the least that makes it definite.

    Return None if all of it is not enough. Taking out eigenvalues would fill the matrix in.
    """
    from scipy import sparse

    used = abs(matrix).sum(axis=1) > 0
    whole = sparse.diags_array(growth * used)
    if not is_definite(matrix + whole, 0.0):
        return None
    shares = 10.0 ** np.arange(-7, 1)
    enough = next(share for share in shares if is_definite(matrix + share * whole, 0.0))
    # Twice as much keeps the pivots of a later factor clear of 0.
    return sparse.csr_array(matrix + 2 * enough * whole)
