"""A Hessian that is indefinite only by rounding gives the optimum of the exact one."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from random_problems import cvxpy_minimum
from scipy import sparse

import cpgd
from cpgd.agents.batch import Batch
from cpgd.agents.objectives import build_term
from cpgd.agents.sparse import Sparse

DAYS = np.random.default_rng(3).normal(0, 0.01, (6, 10))
FACTOR = (DAYS - DAYS.mean(axis=0)) / np.sqrt(5)
COVARIANCE = FACTOR.T @ FACTOR
ROUNDED = {
    "12 decimals": COVARIANCE.round(12),
    "an eigenvalue of -1e-13": COVARIANCE - 1e-13 * np.eye(10),
    "the limit of CVXPY": COVARIANCE - 1.9e-10 * np.eye(10),
    "asymmetric": COVARIANCE + 1e-13 * np.triu(np.ones((10, 10))),
}


def term_of(matrix, stored_sparse):
    size = len(matrix)
    hessian = Sparse.of(sparse.csr_array(matrix)).as_parameter() if stored_sparse else matrix[None]
    params = {"P": hessian, "q": np.zeros((1, size)), "r": np.zeros(1)}
    return build_term(Batch("quadratic", np.arange(size)[None], np.zeros(1, int), params))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("name", ROUNDED)
def test_a_rounded_covariance_gives_the_exact_portfolio(name, form):
    linear = -0.05 * DAYS.mean(axis=0)
    cost = {"type": "quadratic", "members": range(10), "P": form(ROUNDED[name]), "q": linear}
    scenario = cpgd.Scenario(
        agents=[{"ids": range(10), "set": {"type": "box", "lower": 0}}],
        constraints=[{"type": "sum", "members": range(10), "equals": 1}],
        costs=[cost],
    )
    result = cpgd.run(scenario, verify=True)
    w = cp.Variable(10, nonneg=True)
    value = cp.sum_squares(FACTOR @ w) / 2 + linear @ w
    cvxpy_minimum(1e4 * value, [cp.sum(w) == 1])
    assert (result.status, result.verification["status"]) == ("converged", "optimal")
    assert result.objective == pytest.approx(value.value, rel=1e-5)


@pytest.mark.parametrize("stored_sparse", [False, True])
@pytest.mark.parametrize(
    "matrix",
    [*ROUNDED.values(), np.diag([1, -1e-13]), np.array([[1e-4, 1e-9], [1e-9, 0]])],
)
def test_the_prox_is_a_contraction_under_tiny_weights(matrix, stored_sparse):
    term, size = term_of(matrix, stored_sparse), len(matrix)
    v = np.linalg.eigh(matrix + matrix.T)[1][None, :, 0]
    for weight in 10.0 ** np.arange(-15, -7, 0.25):
        moved = term.prox(v, np.full((1, size), weight), v)
        assert 0 <= (moved @ v.T).item() <= 1.001


@pytest.mark.parametrize("stored_sparse", [False, True])
@pytest.mark.parametrize("unit", [1e-13, 1, 1e9])
@pytest.mark.parametrize("matrix", [[[1, 2], [2, 1]], [[1, 0], [0, -0.1]], [[0, 1], [1, 0]]])
def test_a_saddle_is_refused_in_any_units(matrix, unit, stored_sparse):
    with pytest.raises(ValueError, match="not convex"):
        term_of(unit * np.array(matrix, float), stored_sparse)


@pytest.mark.parametrize("diagonal", [[1, -1e-13], [-1e-17, 0]])
def test_a_diagonal_entry_below_zero_by_rounding_is_zero(diagonal):
    objective = {"type": "quadratic", "P": diagonal, "q": [0.5, -1]}
    box = {"type": "box", "lower": 0, "upper": 2}
    result = cpgd.run(
        cpgd.Scenario(agents=[{"ids": 1, "dim": 2, "objective": objective, "set": box}])
    )
    assert_allclose(result.x, [0, 2], atol=1e-6)


def test_a_diagonal_that_is_spread_over_agents():
    objective = {"type": "quadratic", "P": {"each": [1, -1e-13]}, "q": -1}
    agents = [{"ids": [1, 2], "objective": objective, "set": {"type": "box", "upper": 2}}]
    assert_allclose(cpgd.run(cpgd.Scenario(agents=agents)).x, [1, 2], atol=1e-5)


@pytest.mark.parametrize("closed", [False, True])
def test_a_rounded_matrix_splits_along_the_network(closed):
    """A ring's Laplacian is dominant, and the matrix of a path with uneven rows is not."""
    random, size = np.random.default_rng(0), 12
    rows = np.eye(size) - np.roll(np.eye(size), 1, axis=1)
    rows *= random.uniform(0.1, 1, (size, 1))
    if not closed:
        rows = rows[:-1] * random.uniform(0.5, 2, size)
    centers = random.normal(size=size)
    objective = {"type": "squared_distance", "center": {"each": centers}}
    matrix = sparse.csr_array((rows.T @ rows).round(12) - 1e-12 * np.eye(size))
    scenario = cpgd.Scenario(
        agents=[{"ids": range(size), "objective": objective}],
        costs=[{"type": "quadratic", "members": range(size), "P": matrix}],
        network={"generator": "ring"},
    )
    exact = np.linalg.solve(rows.T @ rows + np.eye(size), centers)
    assert_allclose(cpgd.run(scenario).x, exact, atol=1e-5)
