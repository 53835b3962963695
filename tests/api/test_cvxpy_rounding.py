"""Rounding in a CVXPY model's data changes nothing, and errors name the user's expression."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from against_clarabel import assert_clarabel_agrees, case, minimize
from numpy.testing import assert_allclose
from scipy import sparse

import cpgd

LEFT = 0.3 - 0.1 - 0.2  # −2.8e-17
LOAD = 1e5 * (0.1 + 0.2)  # 30,000 + 3.6e-12
NOTHING = np.zeros((1, 2))


@pytest.mark.parametrize(
    ("name", "value"),
    [("bounds_cross_at_zero", 10), ("empty_row_rounding", 0.5), ("rounded_covariance", -175356e-9)],
)
def test_cases(name, value):
    names = case(name)
    cpgd.solve(names["problem"], names["agents"])
    assert_allclose(names["problem"].value, value, rtol=1e-4)
    assert_clarabel_agrees(names["problem"], duals=False)


def test_the_duals_of_touching_bounds():
    names = case("touching_bounds_dual")
    cpgd.solve(names["problem"], names["agents"])
    assert_allclose([names["floor"].dual_value, names["ceiling"].dual_value], [0, 1.4], atol=1e-4)
    assert_clarabel_agrees(names["problem"], duals=False)


@pytest.mark.parametrize("gap", [1e-16, 1e-13, 1e-8])
@pytest.mark.parametrize(("target", "duals"), [(1, [0, 1.4]), (-1, [1.3, 0])])
def test_either_of_two_touching_bounds_can_hold(gap, target, duals):
    x = cp.Variable()
    problem = minimize(cp.square(x - target), 2 * x >= 0.6 + 2 * gap, x <= 0.3)
    cpgd.solve(problem)
    floor, ceiling = (item.dual_value for item in problem.constraints)
    assert_allclose(ceiling - 2 * floor, duals[1] - 2 * duals[0], atol=1e-4)
    assert min(floor, ceiling) >= 0


def parameter(value):
    return cp.Parameter(value=value)


# Each takes a miss: 1 for the rounding that it has, and 0 for none.
ROUNDED = {
    "two equalities": lambda x, miss: [x[0] == 0.3, x[0] == 0.3 + miss * 6e-17],
    "equality and bound": lambda x, miss: [x[0] == miss * LEFT, x >= 0],
    "large bounds": lambda x, miss: [x[0] >= 3e3 + miss * 1e-12, x[0] <= 3e3],
    "folded in numpy": lambda x, miss: [x >= 0, x[0] <= miss * (3e4 - LOAD)],
    "folded in CVXPY": lambda x, miss: [x >= 0, x[0] + (1e9 + miss * 2e-7) <= 1e9],
    "scaled": lambda x, miss: [x >= 0, -2 * (x[0] / 1e3 + (1e9 + miss * 2e-7) - 1e9) >= 0],
    "parameters": lambda x, miss: [x >= 0, x[0] <= parameter(1e9) - parameter(1e9 + miss * 2e-7)],
    "empty equality": lambda x, miss: [NOTHING @ x + (1e9 + miss * 2e-7) == 1e9],
    "empty sparse row": lambda x, miss: [sparse.csr_array(NOTHING) @ x + 1e9 + miss * 2e-7 <= 1e9],
    "empty row in numpy": lambda x, miss: [NOTHING @ x <= miss * (3e4 - LOAD)],
    "NonNeg": lambda x, miss: [cp.NonNeg(NOTHING @ x + 1e9 - (1e9 + miss * 2e-7))],
    "radius": lambda x, miss: [cp.norm(x) <= miss * LEFT],
    "positive radius": lambda x, miss: [cp.norm1(x) <= -miss * LEFT],
    "abs": lambda x, miss: [cp.abs(x[0]) <= miss * LEFT],
    "abs of a load": lambda x, miss: [cp.abs(x[0]) + (1e9 + miss * 2e-7) <= 1e9],
    "abs in numpy": lambda x, miss: [cp.abs(x - 1) <= miss * (3e4 - LOAD)],
    "abs and a bound": lambda x, miss: [cp.abs(x) <= 0.3, x >= 0.3 + miss * 6e-17],
    "sum and bounds": lambda x, miss: [cp.sum(x) == miss * 0.9 * LEFT, x >= 0],
}


@pytest.mark.parametrize("name", ROUNDED)
def test_rounded_constraints(name):
    x = cp.Variable(2)
    problem, exact = (minimize(cp.sum_squares(x - 3), *ROUNDED[name](x, m)) for m in (1, 0))
    assert cpgd.solve(problem, {0: x[0], 1: x[1]}).rounds < 500
    assert_clarabel_agrees(problem, exact, duals=False)


@pytest.mark.parametrize(
    "cost", [lambda x: -cp.sum(cp.entr(x)), lambda x: cp.sum(cp.power(x, 1.5) - x)]
)
def test_a_bound_that_misses_a_domain_by_rounding(cost):
    x = cp.Variable(2)
    problem = minimize(cost(x), x[0] <= LEFT)
    cpgd.solve(problem)
    assert_clarabel_agrees(problem, minimize(cost(cp.Variable(1))), duals=False)


@pytest.mark.parametrize(
    "make",
    [
        lambda x: [x >= 0, x[0] <= -1e-4],
        lambda x: [x >= 1, x[0] <= 0.999, x[1] <= 1e15],
        lambda x: [1e-12 * x[0] >= 1e-12, x <= 0.5],
        lambda x: [x >= 0, x[0] + 1e6 + 0.01 <= 1e6],
        lambda x: [NOTHING @ x + 30_000.01 <= 30_000],
        lambda x: [np.zeros((2, 2)) @ x + np.array([1e15, 1]) <= np.array([1e15, 0.9])],
    ],
)
def test_a_contradiction_is_not_rounding(make):
    x = cp.Variable(2)
    assert cpgd.solve(minimize(cp.sum_squares(x - 3), *make(x))).status == "infeasible"


def test_a_small_bound_is_not_rounding():
    x = cp.Variable(2)
    cpgd.solve(minimize(cp.sum(x), x[0] >= 1e-10, x[1] >= 5))
    assert_allclose(x.value, [1e-10, 5], rtol=1e-6)


def covariance(least, scale=1.0):
    """Return a matrix of rank 3 but for one eigenvalue, and the matrix without that."""
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
    matrices = [scale * (basis * [1, 0.5, 0.2, 0, last]) @ basis.T for last in (least, 0)]
    return [(matrix + matrix.T) / 2 for matrix in matrices]


@pytest.mark.parametrize("where", ["minimized", "maximized", "constraint"])
@pytest.mark.parametrize(
    ("least", "scale", "wrap"),
    [
        (-1e-13, 1, np.asarray),
        (-5e-8, 1e-3, np.asarray),
        (-1e-13, 1, sparse.csc_array),
        (-1e-12, 1e6, cp.psd_wrap),
        (-1e-6, 1, cp.psd_wrap),
        (-1e-6, 1, lambda matrix: cp.psd_wrap(cp.Parameter((5, 5), value=matrix))),
    ],
)
def test_a_matrix_that_cvxpy_takes_as_semidefinite(where, least, scale, wrap):
    w, gain = cp.Variable(5), np.linspace(0, 0.1, 5)

    def portfolio(matrix):
        risk, budget = cp.quad_form(w, matrix) / scale, [cp.sum(w) == 1, w >= 0]
        if where == "constraint":
            return minimize(-gain @ w, *budget, risk <= 0.1)
        if where == "maximized":
            return cp.Problem(cp.Maximize(gain @ w - risk), budget)
        return minimize(risk - gain @ w, *budget)

    rounded, exact = covariance(least, scale)
    problem = portfolio(wrap(rounded))
    cpgd.solve(problem, {i: w[i] for i in range(5)})
    assert_clarabel_agrees(problem, portfolio(cp.psd_wrap(exact)))


def test_a_concave_form_with_rounding():
    w, (rounded, exact) = cp.Variable(5, bounds=[1, 2]), covariance(-1e-11)
    problem = cp.Problem(cp.Maximize(cp.quad_form(w, -rounded)))
    cpgd.solve(problem)
    assert_clarabel_agrees(problem, cp.Problem(cp.Maximize(-cp.quad_form(w, cp.psd_wrap(exact)))))


def test_psd_wrap_does_not_make_a_saddle_convex():
    w = cp.Variable(2, name="w", bounds=[-1, 1])
    problem = minimize(cp.quad_form(w, cp.psd_wrap(np.diag([1.0, -1.0]))))
    with pytest.raises(cpgd.InputError, match=r"`QuadForm\(w, .*` is not convex.* eigenvalue -1,"):
        cpgd.solve(problem)


def moving_solver(problem, agents, network):
    (matrix,) = problem.parameters()
    coupled, matrix.value = matrix.value, np.eye(3)
    with cpgd.Solver(cpgd.from_cvxpy(problem, agents, network=network)) as solver:
        assert solver.solve().status == "converged"
        matrix.value = coupled
        solver.solve()


@pytest.mark.parametrize(
    "call",
    [
        cpgd.solve,
        lambda *model, network: cpgd.run(cpgd.from_cvxpy(*model, network=network)),
        lambda *model, network: cpgd.run(cpgd.from_cvxpy(*model).updated({"network": network})),
        lambda *model, network: cpgd.Solver(cpgd.from_cvxpy(*model, network=network)),
        moving_solver,
    ],
)
def test_a_form_between_strangers_is_named(call):
    w = cp.Variable(3, name="w")
    matrix = cp.Parameter((3, 3), PSD=True, value=np.eye(3) + 0.2, name="risk")
    problem = minimize(cp.quad_form(w, matrix) + cp.sum(w))
    with pytest.raises(cpgd.InputError) as caught:
        call(problem, dict(zip("abc", w, strict=True)), network=nx.path_graph("abc"))
    assert str(caught.value).startswith(
        "the objective: `QuadForm(w, risk)` needs an edge between 'a' and 'c'"
    )


@pytest.mark.parametrize(
    ("make", "settings", "named"),
    [
        (lambda x: minimize(cp.sum(x), 1e-200 * x >= 1e200), {}, r"constraints\[0\]: `1e\+200 <="),
        (lambda x: minimize(cp.sum_squares(1e200 * x)), {}, "the objective: `quad_over_lin"),
    ],
)
def test_other_errors_name_the_model(make, settings, named):
    x = cp.Variable(2, name="x")
    with np.errstate(all="ignore"), pytest.raises(cpgd.InputError, match=f"^{named}"):
        cpgd.solve(make(x), {0: x[0], 1: x[1]}, **settings)
