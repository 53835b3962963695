"""cpgd as one of CVXPY's solve methods, and under other versions of CVXPY."""

import re
import subprocess
import sys
import tomllib

import cvxpy as cp
import pytest
from against_clarabel import assert_clarabel_agrees, case
from conftest import ROOT

import cpgd
from cpgd import _cvxpy


def run_python(script):
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=99
    )
    assert done.returncode == 0, done.stderr


def test_importing_the_support_registers_the_method():
    run_python("""
import sys
import cpgd
cpgd.solve, cpgd.Solver
assert "cvxpy" not in sys.modules
import cpgd.cvxpy
import cvxpy as cp
x = cp.Variable()
assert abs(cp.Problem(cp.Minimize(x), [x >= 2]).solve(method="cpgd") - 2) < 1e-5
""")


def test_the_method_returns_the_value_and_sets_the_statistics():
    names = case("solver_duals_missing")
    problem = names["problem"]
    cpgd.from_cvxpy(problem)
    value = problem.solve(
        method="cpgd", agents=names["agents"], algorithm={"name": "hpr"}, name="cap"
    )
    statistics = problem.solver_stats
    result = statistics.extra_stats["result"]
    assert value == problem.value == pytest.approx(8, rel=1e-5)
    assert (result.method, result.name, result.agents.tolist()) == ("hpr", "cap", ["0", "1"])
    assert (statistics.solver_name, statistics.num_iters) == ("CPGD", result.iterations)
    assert statistics.solve_time == result.seconds["solve"]
    assert_clarabel_agrees(problem)


def test_an_infeasible_problem_has_an_infinite_value_and_statistics():
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(x), [x >= 2, x <= 1])
    cpgd.from_cvxpy(problem)
    assert problem.solve(method="cpgd") == float("inf")
    assert problem.solver_stats.extra_stats["result"].conflicts


def test_atoms_are_matched_when_their_names_are_functions():
    run_python("""
import cvxpy as cp

def as_function(atom):
    return lambda *args, **keywords: atom(*args, **keywords)

for name, atom in list(vars(cp).items()):
    if isinstance(atom, type) and issubclass(atom, cp.atoms.atom.Atom):
        setattr(cp, name, as_function(atom))
assert not isinstance(cp.huber, type)

import cpgd

x = cp.Variable(2)
cost = cp.sum(cp.huber(x) + cp.abs(x) - cp.log(x) - cp.entr(x) + cp.logistic(x) + cp.pos(x - 1))
problem = cp.Problem(cp.Minimize(cost), [cp.sum_squares(cp.reshape(x, (2, 1), "F").T) <= 4])
keys = cpgd.from_cvxpy(problem)._cvxpy.keys
kinds = {block["type"] for block in keys["costs"] + keys["constraints"]} - {"quadratic"}
expected = {"huber", "l1", "log_utility", "entropy", "logistic", "piecewise_linear", "ball"}
assert kinds == expected, kinds
""")


@pytest.mark.parametrize("version", ["1.8.2", "1.10.0.dev0+abc", "2.0rc1"])
def test_other_versions_are_refused(monkeypatch, version):
    monkeypatch.setattr(cp, "__version__", version)
    with pytest.raises(cpgd.InputError, match=f"before 1.10, and this is {re.escape(version)};"):
        cpgd.solve(case("squares_dual_shape")["problem"])


def test_the_installed_range_is_the_checked_one():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    checked = "cvxpy>={}.{},<{}.{}".format(*_cvxpy.OLDEST_CVXPY, *_cvxpy.TOO_NEW_CVXPY)
    assert all(checked in project["optional-dependencies"][extra] for extra in ("cvxpy", "all"))


def test_one_module_imports_from_deep_in_cvxpy():
    folder = ROOT / "scenarios/importers/cvxpy_model"
    deep = re.compile(r"from cvxpy\.|import cvxpy\.|\bcp\.(atoms|expressions|reductions)\.")
    users = [path.name for path in folder.rglob("*.py") if deep.search(path.read_text("utf-8"))]
    assert users == ["internals.py"]
