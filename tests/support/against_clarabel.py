"""Compare what cpgd has filled into a CVXPY problem with what `problem.solve()` gives."""

import runpy
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np
from numpy.testing import assert_allclose

CASES = Path(__file__).parents[1] / "cases"


def case(name):
    """Run a script of tests/cases, and return its names."""
    return {"agents": None} | runpy.run_path(str(CASES / f"{name}.py"))


def minimize(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints))


def _duals(problem):
    return [dual.value for item in problem.constraints for dual in item.dual_variables]


def assert_clarabel_agrees(problem, reference=None, *, duals=True):
    """`reference` is the same problem written another way, for where CVXPY itself fails."""
    status, value, found = problem.status, problem.value, _duals(problem)
    # A new Problem has nothing compiled, so that it reads each Parameter again.
    reference = reference or cp.Problem(problem.objective, problem.constraints)
    for variable in reference.variables():
        variable.value = None
    with warnings.catch_warnings(action="ignore"):
        reference.solve(cp.CLARABEL, ignore_dpp=True)
    assert status == reference.status
    assert_allclose(value, reference.value, rtol=2e-5, atol=2e-6)
    if duals:
        for ours, theirs in zip(found, _duals(reference), strict=True):
            assert ours is not None and np.shape(ours) == np.shape(theirs)
            assert_allclose(ours, theirs, rtol=2e-3, atol=2e-3)
