"""Atoms at their edges: empty, idle, affine or exact. Each is checked against Clarabel."""

import warnings

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from against_clarabel import assert_clarabel_agrees, case, minimize
from numpy.testing import assert_allclose

import cpgd


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("squares_dual_shape", 10),
        ("zero_weight_log", 5.79785),
        ("affine_perspective", -4),
        ("empty_variable", 8),
        ("tail_risk_twice", 0.499419),
        ("even_power_exact", -5),
    ],
)
def test_cases(name, value):
    names = case(name)
    for _ in range(2):
        assert cpgd.solve(names["problem"], names["agents"]).rounds < 1000
        assert_allclose(names["problem"].value, value, rtol=1e-5)


@pytest.mark.parametrize("name", ["squares_dual_shape", "empty_variable", "even_power_exact"])
def test_cases_against_clarabel(name):
    problem = case(name)["problem"]
    cpgd.solve(problem)
    assert_clarabel_agrees(problem)


def test_tail_risk_after_cvxpy_has_solved_it():
    names = case("tail_risk_twice")
    expected = names["problem"].solve(cp.CLARABEL)
    before = names["w"].value
    cpgd.from_cvxpy(names["problem"], names["agents"])
    assert names["w"].value is before
    cpgd.solve(names["problem"], names["agents"])
    assert_allclose(names["problem"].value, expected, rtol=1e-5)


@pytest.mark.parametrize(
    "make",
    [
        lambda x: cp.sum_squares(x) <= 4,
        lambda x: cp.sum_squares(x) <= np.array([4]),
        lambda x: cp.sum_squares(x, keepdims=True) <= 4,
        lambda x: cp.sum_squares(x, axis=0) <= 4,
        lambda x: cp.sum_squares(x, axis=1, keepdims=True) <= 4,
        lambda x: cp.sum_squares(x[0], axis=0) <= 4,
        lambda x: cp.sum_squares(x[:1], axis=1) <= 4,
        lambda x: cp.quad_over_lin(x[0, 0], 2) <= 1,
        lambda x: cp.sum_squares(x) <= x[0, 0] + 1,
        lambda x: cp.quad_form(x[0], np.eye(3) + 1) <= 4,
        lambda x: cp.norm(x[0]) <= 2,
        lambda x: cp.norm(x[:1], axis=1) <= 2,
        lambda x: cp.norm(x, axis=0, keepdims=True) <= 2,
        lambda x: cp.norm1(x, axis=1) <= 2,
        lambda x: cp.norm1(x, keepdims=True) <= 2,
        lambda x: x[0, :1] == 1,
        lambda x: cp.SOC(cp.Constant(2), x[0]),
    ],
)
def test_duals_have_cvxpys_shapes(make):
    x = cp.Variable((2, 3))
    problem = minimize(cp.sum_squares(x - np.arange(2, 8).reshape(2, 3)), make(x))
    cpgd.solve(problem)
    assert_clarabel_agrees(problem)


@pytest.mark.parametrize(
    ("atom", "edge"),
    [
        (lambda x: -cp.log(x), 0),
        (lambda x: -cp.log1p(x), -1),
        (lambda x: -cp.entr(x), 0),
        (lambda x: cp.rel_entr(x, np.array([1, 2, 3])), 0),
        (lambda x: cp.kl_div(x, 2), 0),
        (lambda x: cp.kl_div(2, x), 0),
        (lambda x: -cp.log(cp.minimum(x, 2 * x + 1)), 0),
        (cp.inv_pos, 0),
        (lambda x: -cp.sqrt(x), 0),
        (lambda x: cp.power(x, 3), 0),
        (lambda x: cp.power(x, 6, approx=False), -np.inf),
        (lambda x: cp.exp(-x), -np.inf),
        (lambda x: cp.hstack([-cp.log(entry) for entry in x]), 0),
        (lambda x: cp.hstack([cp.exp(-cp.log(entry)) for entry in x]), 0),
    ],
)
def test_an_entry_of_weight_zero_keeps_only_its_domain(atom, edge):
    x, weights = cp.Variable(3), np.array([3, 0, 5])
    pull = cp.sum_squares(x - np.array([1, -2, 2]))
    problem = minimize(weights @ atom(x) + pull)
    assert cpgd.solve(problem).rounds < 1000
    assert_allclose(x.value[1], max(edge, -2), atol=1e-4)
    active = atom(cp.hstack([x[0], 1, x[2]]))[::2]
    reference = minimize(weights[::2] @ active + pull, x[1] >= max(edge, -9))
    assert_clarabel_agrees(problem, reference, duals=False)


def test_a_variable_that_stands_only_under_a_weight_of_zero():
    x, y = cp.Variable(), cp.Variable(2, bounds=[1, 2])
    problem = minimize(cp.square(x - 1) + 0 * cp.log_sum_exp(y))
    assert cpgd.solve(problem).status == "converged"
    assert_allclose([x.value, *np.clip(y.value, 1, 2)], [1, *y.value], atol=1e-5)


@pytest.mark.parametrize("approx", [True, False])
@pytest.mark.parametrize("exponent", [2, 2.5, 3, 4, 6, 10])
def test_powers_have_the_domain_that_cvxpy_compiles(exponent, approx):
    x = cp.Variable(2)
    problem = minimize(cp.sum(cp.power(x, exponent, approx=approx)) + np.array([3, -3]) @ x)
    cpgd.solve(problem)
    value, point = problem.value, x.value
    with warnings.catch_warnings(action="ignore"):
        problem.solve(cp.CLARABEL)
    assert_allclose(point, x.value, atol=1e-3)
    assert_allclose(value, problem.solution.opt_val, rtol=1e-5)


@pytest.mark.parametrize(
    ("function", "written_out"),
    [
        (lambda x: x[0], lambda x, s: x[0]),
        (lambda x: cp.sum(x + 1) / 2, lambda x, s: cp.sum(x) / 2 + s),
        (lambda x: cp.Constant(-3), lambda x, s: -3 * s),
    ],
)
def test_the_perspective_of_an_affine_function(function, written_out):
    x, s = cp.Variable(2), cp.Variable(nonneg=True)
    problems = [
        minimize(cp.sum_squares(x - 3) + cp.square(s - 2) + term, term <= 1)
        for term in (cp.perspective(function(x), s), written_out(x, s))
    ]
    cpgd.solve(problems[0])
    assert_clarabel_agrees(*problems)


@pytest.mark.parametrize(("part", "side"), [(cp.pos, 1), (lambda x: cp.minimum(x, 0), -1)])
def test_a_quadratic_form_of_a_monotone_part(part, side):
    x, y, matrix = cp.Variable(2), cp.Variable(2), np.eye(2) + 1
    pull = cp.sum_squares(x - np.array([5, -4]))
    problem = minimize(pull + cp.quad_form(part(x), matrix))
    cpgd.solve(problem)
    reference = minimize(pull + cp.quad_form(y, matrix), y >= 0, y >= side * x)
    assert_clarabel_agrees(problem, reference, duals=False)


def test_a_perspective_whose_scale_ends_at_zero():
    x, s = cp.Variable(), cp.Variable(nonneg=True)
    problem = minimize(cp.perspective(cp.abs(x) + 1, s) + cp.square(x - 2))
    cpgd.solve(problem)
    assert_allclose([problem.value, x.value, s.value], [1.75, 1.5, 0], atol=1e-4)


@pytest.mark.parametrize(
    ("cost", "constraint"),
    [
        (lambda x, e: cp.sum_squares(e) + cp.norm1(e), lambda x, e: e <= 1),
        (lambda x, e: cp.sum(cp.exp(e)) - cp.sum(cp.log(e)), lambda x, e: e == 0),
        (lambda x, e: cp.norm(x[:0]), lambda x, e: cp.norm(x[:0]) <= 1),
        (lambda x, e: cp.sum(cp.abs(x[2:])), lambda x, e: cp.sum_squares(x[:0]) <= 1),
        (lambda x, e: np.zeros(0) @ cp.square(e), lambda x, e: cp.norm1(e) <= 1),
        (lambda x, e: 0, lambda x, e: np.zeros((0, 2)) @ x <= np.zeros(0)),
        (lambda x, e: 0, lambda x, e: np.zeros((2, 0)) @ e <= 1),
        (lambda x, e: cp.sum(cp.hstack([cp.abs(e), 0 * x])), lambda x, e: cp.sum(e) <= 1),
    ],
)
def test_empty_expressions_add_nothing(cost, constraint):
    x, empty = cp.Variable(2), cp.Variable(0, nonneg=True)
    budget = cp.sum(x) + cp.sum(empty) <= 4
    problem = minimize(cp.sum_squares(x - 3) + cost(x, empty), budget, constraint(x, empty))
    cpgd.solve(problem, {"a": [x[0], empty], "b": x[1:]})
    assert_allclose([problem.value, budget.dual_value], [2, 2], rtol=1e-4)
    assert empty.value.shape == (0,)
    dual = problem.constraints[1].dual_value
    assert np.shape(dual) == problem.constraints[1].shape and not np.any(dual)


def test_a_ball_over_a_vector_with_an_empty_part():
    x, empty = cp.Variable(2), cp.Variable((0,))
    problem = minimize(cp.sum_squares(x - 3), cp.norm(cp.hstack([empty, x])) <= 1)
    cpgd.solve(problem)
    assert_clarabel_agrees(problem)


@pytest.mark.parametrize("settings", [{}, {"network": nx.path_graph("abc")}, {"out": "run"}])
def test_an_agent_that_owns_only_empty_variables(settings):
    x, empty = cp.Variable(2), cp.Variable((0, 3))
    problem = minimize(cp.sum_squares(x) + cp.sum(empty), cp.sum(x) == 4)
    result = cpgd.solve(problem, {"a": x[0], "b": [empty, x[:0]], "c": x[1]}, **settings)
    assert_allclose([*result["a"], *result["b"], *result["c"]], [2, 2], atol=1e-4)
    assert_clarabel_agrees(problem)
    if "out" in settings:
        assert_allclose(cpgd.read_result("run")["c"], 2, atol=1e-4)
