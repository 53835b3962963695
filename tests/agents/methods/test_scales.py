"""Cones converge in the user's own units, and rounding in the data does not set the step."""

import cvxpy as cp
import numpy as np
import pytest
from against_clarabel import case
from numpy.testing import assert_allclose
from same_run import assert_resumes, assert_same_on_any_ranks

import cpgd

STOP = {"tolerance": 1e-6, "iterations": 2000}
PRICES = np.array([1.0, 4, 16])
WORTH = np.array([2.0, 3, 4])


def solve(problem, **settings):
    """Give each entry to an agent of its own."""
    (x,) = problem.variables()
    return cpgd.solve(problem, {i: x[i] for i in range(x.size)}, stop=STOP, **settings)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("square_constraint_units", 500 * 13**0.5),
        ("root_reciprocal_units", (50000 * 29) ** 0.5),
        ("exp_cone_units", 600000),
        ("exp_cone_round_cost", -830.303),
        ("rounding_sets_step", 3 * np.log(11 / 3)),
        ("unbounded_exp", -np.inf),
    ],
)
def test_cases(name, value):
    names = case(name)
    result = cpgd.solve(names["problem"], names.get("agents"), stop=STOP)
    assert result.rounds <= 2000
    assert_allclose(names["problem"].value, value, rtol=1e-5)


# For a size s: the objective, the constraint, and in closed form the optimal x and the dual.
MODELS = {
    "sqrt": lambda x, s: (
        cp.Maximize(WORTH @ cp.sqrt(x)),
        cp.sum(x) <= s,
        s * WORTH**2 / 29,
        (29 / s) ** 0.5 / 2,
    ),
    "inv_pos": lambda x, s: (
        cp.Minimize(WORTH**2 @ cp.inv_pos(x)),
        cp.sum(x) <= s,
        s * WORTH / 9,
        81 / s**2,
    ),
    "squares": lambda x, s: (
        cp.Maximize(WORTH @ x),
        cp.sum(cp.square(x)) <= s**2,
        s * WORTH / 29**0.5,
        29**0.5 / (2 * s),
    ),
    "exp": lambda x, s: (
        cp.Minimize(PRICES @ cp.exp(x)),
        cp.sum(x) >= 3 * np.log(s),
        np.log(4 * s / PRICES),
        4 * s,
    ),
    "log": lambda x, s: (
        cp.Minimize(PRICES @ x),
        cp.sum(cp.log(x)) >= 3 * np.log(s),
        4 * s / PRICES,
        4 * s,
    ),
    "geo_mean": lambda x, s: (
        cp.Maximize(cp.geo_mean(x)),
        PRICES @ x <= 12 * s,
        4 * s / PRICES,
        1 / 12,
    ),
}


@pytest.mark.parametrize("size", [1e-3, 1.5, 1e3, 1e6])
@pytest.mark.parametrize("name", MODELS)
def test_each_atom_converges_at_each_size(name, size):
    x = cp.Variable(3)
    objective, constraint, point, dual = MODELS[name](x, size)
    assert solve(cp.Problem(objective, [constraint])).status == "converged"
    assert_allclose(x.value, point, rtol=1e-4)
    assert_allclose(constraint.dual_value, dual, rtol=1e-4)


@pytest.mark.parametrize("size", [1e-3, 1, 1e5])
def test_a_long_product_is_split_and_keeps_its_duals(size):
    x = cp.Variable(4)
    cone = cp.SOC(x[3] + 1, cp.hstack([x[3] - 1, 2 * x[:3]]))  # ‖x[:3]‖² ≤ x[3]
    assert (
        solve(cp.Problem(cp.Maximize(2 * size * WORTH @ x[:3] - x[3]), [cone])).status
        == "converged"
    )
    square = 29 * size**2
    assert_allclose(x.value, [*(size * WORTH), square], rtol=1e-4)
    assert_allclose(cone.dual_value[0], (square + 1) / 2, rtol=1e-4)
    assert_allclose(cone.dual_value[1].ravel(), [(1 - square) / 2, *(-size * WORTH)], rtol=1e-4)


@pytest.mark.parametrize("size", [1e2, 4e4, 1e6])
def test_a_bound_on_tiny_terms_is_not_taken_for_an_error(size):
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cp.sum(cp.power(x, -2)) <= 3 / size**2])
    assert cpgd.solve(problem).status == "converged"
    assert_allclose(x.value, size, rtol=1e-4)


def test_logarithms_whose_arguments_have_different_units():
    x, size = cp.Variable(3), np.array([1e-3, 1, 1e8])
    assert solve(cp.Problem(cp.Maximize(cp.sum(cp.log(x) - x / size)))).status == "converged"
    assert_allclose(x.value, size, rtol=1e-4)


def test_a_far_optimum_on_a_parabola_is_not_called_unbounded():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(x[1] - 2e9 * x[0]), [cp.square(x[0]) <= x[1]])
    with pytest.warns(match="without an optimum"):
        result = cpgd.solve(problem, stop={"tolerance": 1e-15, "iterations": 2000})
    assert result.status == "iteration_limit"
    assert x.value[0] > 1e6


def test_a_conflict_between_cones_is_found():
    x = cp.Variable(3)
    rows = [cp.sum(cp.sqrt(x)) >= 400, cp.sum(x) <= 5e4]  # the roots reach only 387
    assert solve(cp.Problem(cp.Minimize(PRICES @ x), rows)).status == "infeasible"


def roots(budget):
    """Each agent has (share, 1, root), and the roots' worth is maximized."""
    own = {"type": "box", "lower": [0, 1, 0], "upper": [np.inf, 1, np.inf]}
    agents = {
        "ids": range(3),
        "dim": 3,
        "objective": {"type": "quadratic", "P": 0, "q": {"each": np.outer(-WORTH, [0, 0, 1])}},
        "set": [own, {"type": "power_cone", "exponent": 0.5}],
    }
    cap = {"type": "sum", "members": range(3), "components": [0], "upper": budget}
    return cpgd.Scenario(agents=[agents], constraints=[cap], stop=STOP)


def trades(net, method):
    utility = {"type": "log_utility", "shift": {"each": [3, 7, 1]}}
    balance = {"type": "sum", "members": range(3), "equals": net}
    agents = [{"ids": range(3), "objective": utility}]
    return cpgd.Scenario(agents=agents, constraints=[balance], method=method, stop=STOP)


@pytest.mark.parametrize("budget", [1e-3, 1e6])
def test_native_cones(budget):
    result = cpgd.run(roots(budget))
    assert result.status == "converged"
    assert_allclose(result.x[::3], budget * WORTH**2 / 29, rtol=1e-4)


@pytest.mark.parametrize("net", [0.1 + 0.2 - 0.3, -4e-12, 1e-9])
@pytest.mark.parametrize("method", ["hpr", "dys", "async_admm"])
def test_a_rounded_zero_costs_few_more_rounds_than_an_exact_one(method, net):
    exact, rounded = cpgd.run(trades(0, method)), cpgd.run(trades(net, method))
    assert rounded.status == "converged"
    assert_allclose(rounded.x, [2 / 3, -10 / 3, 8 / 3], rtol=1e-4)
    assert rounded.iterations <= 1.5 * exact.iterations + 100


def test_a_problem_that_is_truly_tiny_keeps_its_digits():
    objective = {"type": "quadratic", "P": 0, "q": {"each": [1, 2]}}
    agents = [{"ids": ["b", "c"], "objective": objective}]
    agents[0]["set"] = {"type": "box", "lower": 0}
    demand = {"type": "sum", "members": ["b", "c"], "equals": 3e-12}
    result = cpgd.run(cpgd.Scenario(agents=agents, constraints=[demand], stop=STOP))
    assert result.status == "converged"
    assert_allclose(result.x, [3e-12, 0], atol=3e-17)


def test_a_solver_follows_a_budget_in_large_units():
    with cpgd.Solver(roots(5e4)) as solver:
        cold = solver.solve()
        solver.update({"constraints.0.upper": 5.1e4})
        warm = solver.solve()
    assert_allclose(warm.x[::3], 5.1e4 * WORTH**2 / 29, rtol=1e-4)
    assert warm.rounds < cold.rounds / 2


def test_a_solver_follows_prices_beside_a_rounded_zero():
    with cpgd.Solver(trades(5e-17, "hpr")) as solver:
        cold = solver.solve()
        again = solver.solve()
        solver.update({"agents.0.objective.shift": {"each": [3, 7, 2]}})
        assert_allclose(solver.solve().x, [1, -3, 2], rtol=1e-4)
    assert again.rounds < cold.rounds / 5


def test_the_search_is_the_same_on_any_ranks_and_resumes(mpirun):
    scenarios = {"roots": roots(5e4)}
    scenarios |= {method: trades(5e-17, method) for method in ("hpr", "dys", "async_admm")}
    assert_same_on_any_ranks(scenarios, mpirun(3))
    for scenario in scenarios.values():
        for after in (10, 60):
            assert_resumes(scenario, after)
