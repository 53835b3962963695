"""Models whose numbers differ greatly in size, or whose bounds leave no room."""

import cvxpy as cp
import numpy as np
import pytest
from against_clarabel import assert_clarabel_agrees
from numpy.testing import assert_allclose
from scipy import sparse

import cpgd
from cpgd.scenarios.importers.cvxpy_model.reading.factoring import factor_of

STOP = {"tolerance": 1e-6, "iterations": 5000}
UNEVEN = np.diag([1e6, 1e-4])


@pytest.mark.parametrize(
    "limit",
    [
        lambda x: cp.quad_form(x, UNEVEN) <= 1,
        lambda x: cp.quad_form(x, -UNEVEN) >= -1,
        lambda x: cp.maximum(cp.quad_form(x, sparse.csc_array(UNEVEN)), 0.5) <= 1,
    ],
)
def test_a_form_keeps_its_small_eigenvalues(limit):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [limit(x)])
    cpgd.solve(problem, stop=STOP)
    assert problem.value == pytest.approx(100, rel=1e-4)


@pytest.mark.parametrize("shape", [(2,), (2, 1)])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_dual_of_a_form(shape, sign):
    x = cp.Variable(shape)
    form = cp.quad_form(x, sign * (np.eye(2) + 1))
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [form <= 2 if sign > 0 else form >= -2])
    cpgd.solve(problem, stop=STOP)
    assert_clarabel_agrees(problem)


@pytest.mark.parametrize("size", [5, 300])
def test_the_factor_of_a_singular_sparse_matrix(size):
    differences = sparse.eye_array(size - 1, size) - sparse.eye_array(size - 1, size, k=1)
    laplacian, units = differences.T @ differences, np.logspace(-4, 4, size)
    factor = factor_of(sparse.diags_array(units) @ laplacian @ sparse.diags_array(units))
    assert factor.nnz <= 3 * size
    unscaled = factor.toarray() / units
    assert_allclose(unscaled.T @ unscaled, laplacian.toarray(), atol=1e-11)


@pytest.mark.parametrize(
    "make",
    [
        lambda x: [x >= 1e-3, x <= 0.999e-3],
        lambda x: [x == 1e-3, x == 0.999e-3],
        lambda x: [x >= 0, 0 * x >= 1e-6],
    ],
)
def test_a_contradiction_beside_a_large_variable(make):
    x, y = cp.Variable(), cp.Variable()
    result = cpgd.solve(cp.Problem(cp.Minimize(x + y), [*make(x), y >= 1e6]), stop=STOP)
    assert result.status == "infeasible"
    assert any("constraints[1]" in name for name in result.conflicts)


@pytest.mark.parametrize("atom", [lambda x: cp.log(x - 5), lambda x: cp.log1p(x - 6), cp.entr])
def test_bounds_that_move_out_of_a_domain_and_back(atom):
    x, cap = cp.Variable(2), cp.Parameter(value=7.0)
    problem = cp.Problem(cp.Maximize(cp.sum(atom(x))), [x <= cap])
    with cpgd.Solver(cpgd.from_cvxpy(problem, stop=STOP)) as solver:
        for cap.value, status in ((7.0, "optimal"), (-1.0, "infeasible"), (8.0, "optimal")):
            solver.solve()
            assert problem.status == status


def test_a_form_that_is_not_convex_suggests_psd_wrap():
    form = cp.quad_form(cp.Variable(2), np.diag([1, -1e-6]))
    with pytest.raises(cpgd.InputError, match=r"cp\.psd_wrap"):
        cpgd.solve(cp.Problem(cp.Minimize(form)))


def test_the_method_takes_the_keywords_of_cvxpy(capsys):
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - np.arange(3))), [cp.sum(x) == 1, x >= 0])
    cpgd.from_cvxpy(problem)
    iterations = []
    for warm in (True, True, False):
        problem.solve(method="cpgd", warm_start=warm, verbose=not warm)
        iterations.append(problem.solver_stats.num_iters)
    assert iterations[1] < iterations[0] == iterations[2]
    assert capsys.readouterr().out.count("converged") == 1
    with pytest.raises(cpgd.InputError, match="algorithm"):
        problem.solve(method="cpgd", algoritm="hpr")
