"""What the terms tell a conic solver gives the optimum that CVXPY finds."""

import pytest
from random_problems import cvxpy_solution, random_problem
from term_cases import problem_of

from cpgd.agents.problem.central import solve_centrally


@pytest.mark.parametrize("seed", range(25))
def test_the_central_solver_agrees_with_cvxpy(seed):
    data = random_problem(seed, strongly_convex=seed % 2)
    status, objective, x = cvxpy_solution(data)
    central = solve_centrally(problem_of(**data))
    assert central.status == status == "optimal"
    assert central.objective == pytest.approx(objective, abs=1e-7)
    assert not seed % 2 or central.x == pytest.approx(x, abs=2e-4)


@pytest.mark.parametrize("factor", [1e-8, 1e8])
def test_the_central_solver_takes_costs_in_any_units(factor):
    objective = {"type": "squared_distance", "center": {"each": [1, 5]}, "weight": factor}
    constraints = [{"type": "sum", "members": [1, 2], "upper": 2}]
    problem = problem_of(agents=[{"ids": "1..2", "objective": objective}], constraints=constraints)
    assert solve_centrally(problem).x == pytest.approx([-1, 3], abs=1e-8)


@pytest.mark.parametrize(
    ("status", "bounds"), [("unbounded", {"upper": 0}), ("infeasible", {"lower": 3})]
)
def test_the_central_solver_tells_when_there_is_no_optimum(status, bounds):
    agent = {"objective": {"type": "quadratic", "q": 1}, "set": {"type": "box", "upper": 1}}
    constraints = [{"type": "sum", "members": "1..2", **bounds}]
    data = {"agents": [{"ids": "1..2", **agent}], "constraints": constraints}
    assert solve_centrally(problem_of(**data)).status == cvxpy_solution(data)[0] == status
