"""Numbers that are off by rounding give the answer of the exact ones, by every way in."""

from pathlib import Path

import numpy as np
import pytest
from conftest import CASES
from numpy.testing import assert_allclose
from scipy import sparse

import cpgd
from cpgd.scenarios.importers import import_file

# A lower and an upper bound that are equal but for rounding.
CROSSED = [(0.1 + 0.2, 0.3), (0.0, -2.8e-17), (0.0, 3e4 - 1e5 * (0.1 + 0.2))]
WISHES = {"type": "squared_distance", "center": {"each": [3, -2]}}


def box(**bounds):
    return {"type": "box", **bounds}


def rows(matrix, **bounds):
    return {"type": "linear", "members": [0, 1], "A": matrix, **bounds}


def pair(sets=None, *constraints, objective=WISHES):
    agents = [{"ids": [0, 1], "objective": objective, "set": sets or []}]
    return cpgd.Scenario(agents=agents, constraints=list(constraints))


def from_csv(lower, upper):
    Path("b.csv").write_text("low,high\n" + f"{lower!r},{upper!r}\n" * 2)
    low, high = ({"file": "b.csv", "column": name} for name in ("low", "high"))
    return pair(box(lower=low, upper=high))


def in_bulk(lower, upper):
    objective, bounds = {"type": "squared_distance", "center": 1}, box(lower=lower, upper=upper)
    return cpgd.Scenario(
        agents=[{"ids": n, "objective": objective, "set": bounds} for n in range(6)]
    )


# Each leaves a single point, with every component at the bound.
PINNED = {
    "one box": lambda low, high: pair(box(lower=low, upper=high)),
    "two boxes": lambda low, high: pair([box(lower=low), box(upper=high)]),
    "positions": lambda low, high: pair(box(lower=low), box(positions=[[0], [1]], upper=high)),
    "rows": lambda low, high: pair(None, rows(np.eye(2), lower=low, upper=high)),
    "a sum": lambda low, high: pair([box(lower=low), {"type": "sum", "equals": high}]),
    "a simplex": lambda low, high: pair([box(lower=low), {"type": "simplex", "total": high}]),
    "a ball": lambda low, high: pair([box(lower=low), {"type": "ball", "radius": high}]),
    "a 1-norm ball": lambda low, high: pair([box(lower=low), {"type": "l1_ball", "radius": high}]),
    "a CSV file": from_csv,
    "plain blocks": in_bulk,
}


@pytest.mark.parametrize(("lower", "upper"), CROSSED)
@pytest.mark.parametrize("name", PINNED)
def test_bounds_that_cross_by_rounding_meet(name, lower, upper):
    result = cpgd.run(PINNED[name](lower, upper))
    assert result.status == "converged"
    assert_allclose(result.x, lower, atol=1e-6)


@pytest.mark.parametrize(("lower", "upper"), [(2e-12, 1e-12), (0, -1e-12), (1 + 1e-9, 1)])
@pytest.mark.parametrize("name", PINNED)
def test_a_small_contradiction_is_refused(name, lower, upper):
    with pytest.raises(cpgd.InputError, match=r"is empty|no point in common|no room"):
        cpgd.run(PINNED[name](lower, upper))


@pytest.mark.parametrize(("lower", "upper"), CROSSED)
def test_a_crossed_sum_has_the_price_of_an_equality(lower, upper):
    result = cpgd.run(
        pair(None, {"type": "sum", "members": [0, 1], "lower": lower, "upper": upper})
    )
    assert_allclose(result.multipliers["value"], [(3 - 2 - lower) / 2], rtol=1e-5)


@pytest.mark.parametrize("side", ["upper", "equals"])
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_a_constant_row(form, side):
    matrix = form([[1.0, 1], [0, 0]])
    for residue in (-2.8e-17, -4e-12):
        result = cpgd.run(pair(None, rows(matrix, **{side: [-5, residue]})), verify=True)
        assert result.verification["status"] == "optimal"
        assert_allclose(result.x, [0, -5], atol=1e-5)
        assert_allclose(result.multipliers["value"], [3, 0], atol=1e-5)
    with pytest.raises(cpgd.InputError, match="is empty"):
        cpgd.run(pair(None, rows(matrix, **{side: [-5e-12, -4e-12]})))


@pytest.mark.parametrize(
    "constraint",
    [
        rows([[1, 0], [0, 1], [-1, -1]], lower=[0, 0, 5e-17]),
        rows([[1, 0], [0, 1], [1, 1]], equals=[0, 0, 5e-17]),
        {"type": "ball", "members": [0, 1], "radius": -1e-17},
    ],
)
def test_a_set_that_is_the_origin_but_for_rounding(constraint):
    result = cpgd.run(pair(None, constraint))
    assert result.status == "converged"
    assert_allclose(result.x, 0, atol=1e-6)


PRICES = {"type": "quadratic", "q": {"each": [-3, 5]}}
LIMITS = {
    "a box": lambda left: box(members=[0, 1], upper=left),
    "dense rows": lambda left: rows(np.eye(2), upper=left),
    "sparse rows": lambda left: rows(sparse.eye_array(2), upper=left),
    "a sum": lambda left: {"type": "sum", "members": [0, 1], "equals": left},
}


@pytest.mark.parametrize("name", LIMITS)
def test_a_linear_program_with_no_capacity_left(name):
    def solved(left):
        return cpgd.run(pair(box(lower=0), LIMITS[name](left), objective=PRICES))

    exact = solved(0)
    for _, left in CROSSED[1:]:
        result = solved(left)
        assert result.status == "converged"
        assert_allclose(result.x, 0, atol=1e-9)
        assert_allclose(result.multipliers["value"], exact.multipliers["value"], atol=1e-5)
    assert solved(-1e-12).status == "infeasible"


def test_a_solver_whose_capacity_runs_out():
    with cpgd.Solver(pair(box(lower=0), LIMITS["a sum"](1), objective=PRICES)) as solver:
        assert solver.solve().objective == pytest.approx(-3, rel=1e-5)
        solver.update({"constraints.0.equals": -2.8e-17})
        result = solver.solve()
    assert result.status == "converged"
    assert_allclose(result.x, 0, atol=1e-6)


def test_a_box_against_a_domain():
    result = cpgd.run(pair(box(upper={"each": [-2.8e-17, 1]}), objective={"type": "entropy"}))
    assert result.status == "converged"
    assert_allclose(result.x, [0, 1 / np.e], atol=1e-6)
    with pytest.raises(cpgd.InputError, match="no point at which 'entropy' is finite"):
        cpgd.run(pair(box(upper=-1e-12), objective={"type": "entropy"}))


def test_a_solver_takes_rounded_updates():
    with cpgd.Solver(pair(box(lower=0.1 + 0.2, upper=1))) as solver:
        solver.solve()
        solver.update({"agents.0.set.upper": 0.3})
        assert_allclose(solver.solve().x, 0.3)
        with pytest.raises(cpgd.InputError, match="is empty"):
            solver.update({"agents.0.set.upper": 0.2999})


def test_agents_in_consensus_with_a_rounded_hessian():
    """`hpr` changes such agents' variables, by their Hessians."""
    hessian = np.ones((2, 2)) - 1e-10 * np.eye(2)
    objective = {"type": "quadratic", "P": hessian, "q": [-1, -1]}
    agents = [{"ids": [0, 1], "dim": 2, "objective": objective}]
    constraints = [{"type": "consensus", "members": [0, 1]}]
    result = cpgd.run(cpgd.Scenario(agents=agents, constraints=constraints))
    assert result.status == "converged"
    assert result.objective == pytest.approx(-1, rel=1e-6)


def imported_cost(name, text):
    Path(name).write_text(text)
    Path("imported.yaml").write_text(import_file(Path(name)))
    result = cpgd.run("imported.yaml")
    assert result.status == "converged"
    return result.objective


# Minimize ½(x + y)² − x − y − z with 0 ≤ x, y and z = 0.3.
QPS = """NAME rounded
ROWS
 N cost
 L empty
COLUMNS
 x cost -1
 y cost -1
 z cost -1
RHS
 set empty -2.8e-17
BOUNDS
 LO set z 0.30000000000000004
 UP set z 0.3
QMATRIX
 x x 1
 x y 1.0000000001
 y x 1.00000000010001
 y y 1
 z z -1e-13
ENDATA
"""


def test_a_rounded_qps_file():
    assert imported_cost("a.qps", QPS) == pytest.approx(-0.8, rel=1e-5)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2 0 0 0 0 1 100 1 200 0", "2 0 0 0 0 1 100 1 0.3-0.1-0.2 0"),
        ("2 0 0 2 10 0", "2 0 0 3 -1e-17 10 0"),
        ("0.1 0 0 0", "0.1 0 -1e-17 0"),
    ],
)
def test_a_rounded_matpower_case(old, new):
    text = (CASES / "solved_version_1.m").read_text()
    assert old in text
    assert imported_cost("a.m", text.replace(old, new)) == pytest.approx(1000, rel=1e-5)
