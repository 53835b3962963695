"""Each stopping rule, and which one decides where several apply."""

from itertools import combinations
from math import inf, nan, nextafter

import pytest

import cpgd
from cpgd.agents.termination.rules import VERDICTS, Criteria, decide, final_status
from cpgd.agents.termination.statistics import Certificates, Residuals, Statistics
from cpgd.agents.termination.status import Status

TOLERANCE = 1e-6
CRITERIA = Criteria(iterations=100, tolerance=TOLERANCE)
NO_TOLERANCE = Criteria(iterations=100)
SOLVED = Residuals(0.0, 0.0, 0.0)
AT_REST = Residuals(1.0, 1.0, 0.0)
# Statistics that call for each status, from the one that takes precedence to the one that yields.
CAUSES = [
    ("diverged", {"size": inf}),
    ("infeasible", {"known_status": Status.INFEASIBLE}),
    ("converged", {"residuals": SOLVED}),
    ("stalled", {"residuals": AT_REST, "may_stall": True}),
    ("infeasible", {"certificates": Certificates(True, True, True)}),
    ("unbounded", {"certificates": Certificates(False, True, True)}),
    ("iteration_limit", {"last_iteration": True}),
    ("interrupted", {"stop_requested": True}),
    ("time_limit", {"out_of_time": True}),
]


def test_a_run_goes_on_without_a_cause():
    assert decide(Statistics(size=1e100, residual_bound=1e30), CRITERIA) is None


@pytest.mark.parametrize(("status", "cause"), CAUSES)
def test_each_cause_alone_gives_its_status(status, cause):
    assert decide(Statistics(**cause), CRITERIA) == status


def test_of_any_two_causes_the_earlier_decides():
    for (status, earlier), (_, later) in combinations(CAUSES, 2):
        assert decide(Statistics(**later | earlier), CRITERIA) == status, (earlier, later)


@pytest.mark.parametrize("value", [nan, inf, 1e155])
@pytest.mark.parametrize("name", ["size", "residual_bound"])
def test_a_number_that_is_lost_means_divergence_whatever_the_residuals(name, value):
    assert decide(Statistics(residuals=SOLVED, **{name: value}), CRITERIA) == "diverged"


@pytest.mark.parametrize("value", [nextafter(TOLERANCE, 1), inf, nan])
@pytest.mark.parametrize("name", ["feasibility", "optimality"])
def test_both_residuals_must_be_within_the_tolerance(name, value):
    just_within = Residuals(TOLERANCE, TOLERANCE, TOLERANCE)
    assert decide(Statistics(residuals=just_within), CRITERIA) == "converged"
    assert decide(Statistics(residuals=just_within._replace(**{name: value})), CRITERIA) is None


@pytest.mark.parametrize(
    ("stationarity", "may_stall", "status"),
    [(9e-10, True, "stalled"), (2e-9, True, None), (nan, True, None), (0.0, False, None)],
)
def test_only_a_biased_method_at_rest_has_stalled(stationarity, may_stall, status):
    now = Statistics(residuals=Residuals(1.0, 1.0, stationarity), may_stall=may_stall)
    assert decide(now, CRITERIA) == status


@pytest.mark.parametrize("half", ["endless_descent", "feasible_point"])
def test_unbounded_needs_both_a_descent_and_a_feasible_point(half):
    assert decide(Statistics(certificates=Certificates(**{half: True})), CRITERIA) is None


def test_without_a_tolerance_a_run_neither_converges_nor_falls_short():
    assert decide(Statistics(residuals=SOLVED, may_stall=True), NO_TOLERANCE) is None
    assert decide(Statistics(last_iteration=True), NO_TOLERANCE) == "completed"
    assert decide(Statistics(out_of_time=True), NO_TOLERANCE) == "completed"


def test_a_limit_is_no_verdict():
    now = Statistics(last_iteration=True, out_of_time=True, stop_requested=True)
    assert decide(now, CRITERIA, VERDICTS) is None


@pytest.mark.parametrize("status", Status)
def test_the_last_look_finds_divergence_and_otherwise_changes_only_a_limit(status):
    def after(**last):
        return final_status(status, Statistics(**last), CRITERIA)

    at_a_limit = status in ("iteration_limit", "time_limit")
    assert after(size=nan, residuals=SOLVED) == "diverged"
    assert after(residuals=SOLVED) == ("converged" if at_a_limit else status)
    assert after(residuals=AT_REST, may_stall=True) == ("stalled" if at_a_limit else status)
    assert after(residuals=Residuals(nan, nan, nan), may_stall=True) == status


def test_a_slow_approach_to_the_sets_is_no_stall_where_nothing_costs():
    scenario = cpgd.Scenario(
        agents=[{"ids": "0..7", "start": {"each": list(range(8))}}],
        network={"generator": "path"},
        constraints=[{"type": "consensus", "groups": "edges"}],
        method={"name": "cpgd", "step": 0.1},
        stop={"tolerance": 1e-6},
    )
    result = cpgd.run(scenario, ranks=1)
    assert result.status == "converged"
    assert max(abs(result.x[i] - 3.5) for i in range(8)) < 1e-3
