"""The projection onto sparse equalities, against exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from cpgd.agents.factor import RowPattern
from cpgd.agents.sets.sparse_linear import SparseAffine

HEIGHT, DENSE = 24, 2


def exact_projection(matrix, target, weights, v):
    """Solve A·W⁻¹·Aᵀ·y = Av − b by Gauss–Jordan elimination."""
    matrix, target, weights, v = map(np.frompyfunc(Fraction, 1, 1), (matrix, target, weights, v))
    system = np.column_stack([(matrix / weights) @ matrix.T, matrix @ v - target])
    for row in range(len(system)):
        pivot = system[row] / system[row, row]
        system -= np.outer(system[:, row], pivot)
        system[row] = pivot
    return (v - matrix.T @ system[:, -1] / weights).astype(float)


@pytest.mark.parametrize("chained", [False, True])
@pytest.mark.parametrize("spread", [1, 2**10, 2**66])
def test_rows_with_dense_columns_under_uneven_weights(spread, chained):
    rng = np.random.default_rng(0)
    own = np.eye(HEIGHT)
    if chained:  # neighboring rows share a column, which takes the sparse factor
        own += 0.5 * np.eye(HEIGHT, k=1)
    matrix = np.hstack([own, rng.integers(1, 9, (HEIGHT, DENSE))])
    weights = np.ones(HEIGHT + DENSE)
    weights[[3, -1]] = spread
    weights[0] = 1 / spread
    root = np.sqrt(weights)
    v, inside = rng.normal(size=(2, len(weights))) / root
    target = matrix @ inside
    affine = SparseAffine(RowPattern(sparse.csr_array(matrix)), target, weights)
    z, multipliers = affine.solve(v[None])
    assert np.abs((z[0] - exact_projection(matrix, target, weights, v)) * root).max() < 1e-12
    assert multipliers[0] @ matrix / root == pytest.approx((v - z[0]) * root, abs=1e-11)


@pytest.mark.parametrize("own_columns", [HEIGHT, HEIGHT - 6])
def test_dense_columns_that_are_light_or_alone_in_redundant_rows(own_columns):
    rng = np.random.default_rng(1)
    matrix = np.hstack([np.eye(HEIGHT, own_columns), rng.normal(size=(HEIGHT, DENSE))])
    weights = np.ones(own_columns + DENSE)
    weights[-DENSE:] = 1e-10
    v, inside = rng.normal(size=(2, len(weights)))
    target = matrix @ inside
    z = SparseAffine(RowPattern(sparse.csr_array(matrix)), target, weights)(v[None])[0]
    independent = slice(own_columns + DENSE)
    expected = exact_projection(matrix[independent], target[independent], weights, v)
    # A row of length 1 is met to about 1e-14, and its own column has only 1e-5 of that length.
    assert z == pytest.approx(expected, abs=1e-8)
