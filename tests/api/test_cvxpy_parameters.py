"""A Solver follows a model's Parameters wherever they stand, and fills what `cpgd.solve` fills."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from against_clarabel import CASES, assert_clarabel_agrees, case, minimize
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import partial_optimize
from numpy.testing import assert_allclose
from scipy import sparse

import cpgd


def test_a_function_of_a_parameter():
    names = case("function_of_parameter")
    with cpgd.Solver(cpgd.from_cvxpy(names["problem"], names["agents"])) as solver:
        for names["demand"].value, x in [([1, 2], [3, 3.5]), ([2, 1], [3.5, 3])]:
            solver.solve()
            assert_allclose(names["x"].value, x, atol=1e-4)


def test_a_parameter_in_a_perspective():
    names = case("hidden_parameter")
    with cpgd.Solver(cpgd.from_cvxpy(names["problem"])) as solver:
        solver.solve()
        names["center"].value = 3
        solver.solve()
    assert_allclose(names["x"].value, 4, atol=1e-4)


def test_every_rank_follows_and_gets_the_duals(mpirun):
    script = (
        (CASES / "solver_duals_missing.py").read_text("utf-8")
        + """
import cpgd
with cpgd.Solver(cpgd.from_cvxpy(problem, agents)) as solver:
    for limit.value, dual in [(2, 4), (3, 2)]:
        assert solver.solve().ranks == 2
        assert abs(cap.dual_value - dual).max() < 1e-4 and problem.solver_stats.num_iters
"""
    )
    command = [*mpirun(2), sys.executable, "-c", script]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100)
    assert done.returncode == 0, done.stderr


def far(x):
    return cp.sum_squares(x - np.array([5, -4]))


def inner_minimum(x, p):
    y = cp.Variable(2)
    inner = minimize(cp.sum_squares(x - y) + p[0] * cp.norm1(y), y <= p)
    return minimize(far(x) + partial_optimize(inner, [y], solver=cp.CLARABEL))


def inner_minimum_written_out(x, p):
    y = cp.Variable(2)
    return minimize(far(x) + cp.sum_squares(x - y) + p[0] * cp.norm1(y), y <= p)


def perspective(function):
    def make(x, p):
        s = cp.Variable(nonneg=True)
        return minimize(far(x) + cp.perspective(function(x, p), s), s == 2)

    return make


def support(x, p):
    y = cp.Variable(2)
    return minimize(far(x) + cp.suppfunc(y, [cp.abs(y) <= 1])(x - p))


def bounded(x, p):
    y = cp.Variable(2, bounds=[-cp.sqrt(p), 2 * p])
    return minimize(far(y) + cp.sum_squares(x - y))


def bounded_on_one_side(x, p):
    y = cp.Variable(2, bounds=[0, p])
    return minimize(far(y) + cp.sum_squares(x - y))


# Each is a function of a Variable and a nonnegative Parameter, both of size 2. A second function
# is the same model written for CVXPY, where that cannot compile the first.
PLACES = {
    "abs": [lambda x, p: minimize(far(x) + 3 * cp.norm1(x - cp.abs(p - 2)))],
    "concave": [lambda x, p: minimize(far(x) + cp.sum(cp.huber(x + cp.sqrt(p))))],
    "hinge": [lambda x, p: minimize(far(x) + 9 * cp.sum(cp.maximum(x, cp.square(p))))],
    "log": [lambda x, p: minimize(far(x) - cp.sum(cp.log(x + cp.exp(p))))],
    "constant term": [lambda x, p: minimize(far(x) + cp.max(p) - cp.norm(p) + p[0])],
    "product": [lambda x, p: minimize(far(x) + p[0] * (p @ x + p[1]))],
    "quotient": [lambda x, p: minimize(far(x / p[0]) + cp.quad_over_lin(x, p[1]))],
    "ball center": [lambda x, p: minimize(far(x), cp.norm(x - cp.pos(p - 1)) <= 1)],
    "ball radius": [lambda x, p: minimize(far(x), cp.sum_squares(x) <= cp.sum(p))],
    "bound": [lambda x, p: minimize(far(x), x[0] <= cp.min(p), cp.exp(-x[1]) <= p[1])],
    "sum of squares": [lambda x, p: minimize(far(x), x[0] <= cp.sum(cp.square(p)) / 9)],
    "corner": [lambda x, p: minimize(far(x) + cp.sum(cp.huber(x, p[0])))],
    "prior": [lambda x, p: minimize(far(x) + cp.sum(cp.kl_div(x + 5, p)))],
    "weight": [lambda x, p: minimize(far(x) + cp.pos(p - 1.5) @ cp.exp(x))],
    "sorting weights": [lambda x, p: minimize(far(x) + cp.dotsort(x, p))],
    "variable bounds": [bounded],
    "one variable bound": [bounded_on_one_side],
    "perspective": [perspective(lambda x, p: cp.sum_squares(x - p) + p[0] * cp.norm1(x))],
    "affine perspective": [
        perspective(lambda x, p: p @ x + p[0]),
        lambda x, p: minimize(far(x) + p @ x + 2 * p[0]),
    ],
    "indicator": [
        lambda x, p: minimize(far(x) + indicator([x <= p, cp.norm(x) <= 1 + p[1]])),
        lambda x, p: minimize(far(x), x <= p, cp.norm(x) <= 1 + p[1]),
    ],
    "indicator in a perspective": [
        perspective(lambda x, p: cp.norm1(x) + indicator([x <= p])),
        lambda x, p: minimize(far(x) + cp.norm1(x), x <= 2 * p),
    ],
    "partial_optimize": [inner_minimum, inner_minimum_written_out],
    "support function": [support, lambda x, p: minimize(far(x) + cp.norm1(x - p))],
}


@pytest.mark.parametrize("place", PLACES)
def test_a_solver_follows(place):
    make, *other = PLACES[place]
    x, p = cp.Variable(2), cp.Parameter(2, nonneg=True, value=[1.0, 2.0])
    problem = make(x, p)
    with cpgd.Solver(cpgd.from_cvxpy(problem)) as solver:
        for p.value in ([1.0, 2.0], [2.0, 0.5], [0.3, 1.7]):
            solver.solve()
            reference = (other or [make])[0](cp.Variable(2), cp.Constant(p.value))
            assert_clarabel_agrees(problem, reference, duals=not other)


def test_matrix_parameters():
    x = cp.Variable(2)
    risk = cp.Parameter((2, 2), PSD=True, value=np.eye(2))
    gains = cp.Parameter((2, 2), diag=True, value=sparse.eye_array(2))
    links = cp.Parameter((2, 2), sparsity=([0, 1], [1, 0]))
    links.value_sparse = sparse.coo_array([[0, 1.0], [1.0, 0]])
    problem = minimize(far(x) + cp.quad_form(x, risk), gains @ x <= 1, links @ x >= -1)
    with cpgd.Solver(cpgd.from_cvxpy(problem)) as solver:
        for turn in range(4):
            if turn == 1:
                risk.value = np.array([[2.0, 1.0], [1.0, 3.0]])
            if turn == 2:
                gains.value = 3 * sparse.eye_array(2)
            if turn == 3:
                links.value_sparse = sparse.coo_array([[0, 4.0], [2.0, 0]])
            solver.solve()
            assert_clarabel_agrees(problem)


def test_a_callback_may_read_the_last_answer():
    x = cp.Variable(value=0.0)
    last = cp.CallbackParam(lambda: x.value)
    problem = minimize(cp.square(x - 8) + cp.square(x - last))
    with cpgd.Solver(cpgd.from_cvxpy(problem)) as solver:
        for expected, value in [(4, 32), (6, 8), (7, 2)]:
            solver.solve()
            assert_allclose([x.value, problem.value], [expected, value], atol=1e-4)


def test_a_value_changed_in_place():
    x, p = cp.Variable(2), cp.Parameter(2, value=np.zeros(2))
    with cpgd.Solver(cpgd.from_cvxpy(minimize(cp.sum_squares(x - p)))) as solver:
        solver.solve()
        p.value[1] = 3
        solver.solve()
    assert_allclose(x.value, [0, 3], atol=1e-5)


def test_a_solver_goes_on_after_a_bad_value():
    x, p = cp.Variable(2), cp.Parameter(value=1.0)
    problem = minimize(far(x), cp.sum(x) <= cp.log(p))
    with cpgd.Solver(cpgd.from_cvxpy(problem)) as solver:
        p.value = -1
        with pytest.raises(cpgd.InputError, match=r"constraints\[0\].*NaN"):
            solver.solve()
        p.value = 1
        solver.solve()
    assert_clarabel_agrees(problem)


def test_a_hidden_parameter_without_a_value():
    problem = PLACES["perspective"][0](cp.Variable(2), cp.Parameter(2, name="p", nonneg=True))
    with pytest.raises(cpgd.InputError, match="parameter `p` has no value"):
        cpgd.from_cvxpy(problem)


def test_the_inner_variables_of_a_partial_optimization_need_no_owner():
    x, p = cp.Variable(2), cp.Constant([1.0, 2.0])
    problem = inner_minimum(x, p)
    assert len(cpgd.solve(problem, {"a": x[0], "b": x[1]}).x) == 2
    assert_clarabel_agrees(problem, inner_minimum_written_out(cp.Variable(2), p), duals=False)


@pytest.mark.parametrize(
    ("settings", "before", "during"),
    [
        ({}, {}, {}),
        ({"record": {"every": 5}}, {}, {}),
        ({}, {"record": {"every": 5}}, {}),
        ({}, {"stop.tolerance": 1e-7}, {"record": {"every": 5}}),
        ({}, {}, {"record": None}),
    ],
)
def test_a_solver_fills_the_duals(settings, before, during):
    names = case("solver_duals_missing")
    scenario = cpgd.from_cvxpy(names["problem"], names["agents"], **settings).updated(before)
    with cpgd.Solver(scenario) as solver:
        for names["limit"].value, dual in [(2, 4), (3, 2)]:
            result = solver.solve()
            assert_allclose(names["cap"].dual_value, [dual, dual], atol=1e-4)
            assert names["problem"].solver_stats.num_iters == result.iterations
            solver.update(during)
