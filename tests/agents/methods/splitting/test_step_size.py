"""The first step, and how it may change."""

import numpy as np
import pytest
from one_rank import linear, method_of, pair

from cpgd.agents.methods.splitting.step_size import (
    ORDINARY,
    Estimate,
    Fallback,
    Lengths,
    StepSize,
    balancing_change,
)
from cpgd.agents.shard.warm_start import WarmStart


@pytest.mark.parametrize(
    ("primal", "dual", "change"),
    [(4, 1, 2), (1, 4, 0.5), (3, 3, 1), (1e9, 1, 10), (1, 1e9, 0.1), (1, 0, 10), (0, 0, 1)],
)
def test_the_step_goes_half_the_way_to_balance_and_at_most_tenfold(primal, dual, change):
    lengths = Lengths(residual=1, x=1, primal_movement=primal, dual_movement=dual, duals=1)
    assert balancing_change(lengths) == pytest.approx(change)


def test_at_rounding_error_the_sizes_are_balanced_and_not_the_movements():
    lengths = Lengths(residual=1e-15, x=9, primal_movement=1e-16, dual_movement=1e-14, duals=1)
    assert balancing_change(lengths) == pytest.approx(3)


def first_step(*problem):
    """Return α/w, which is the step in the user's units."""
    method = method_of(pair(*problem))
    return method.step.alpha / method.split.weights[0]


@pytest.mark.parametrize("curvature", [1e-6, 1, 50])
def test_the_first_step_of_a_curved_cost_is_one_over_its_curvature(curvature):
    objective = {"type": "quadratic", "P": curvature, "q": 1}
    assert first_step(objective, {"equals": 3}) == pytest.approx(1 / curvature)


@pytest.mark.parametrize(("slope", "total"), [(1, 2), (1e4, 2), (3, 1e-5)])
def test_the_first_step_of_a_linear_cost_is_the_distance_over_the_slope(slope, total):
    assert first_step(linear(slope, slope), {"equals": total}) == pytest.approx(total / 2 / slope)


def test_a_start_that_is_off_by_rounding_can_fall_back_on_the_step_of_an_exact_one():
    rounded, exact = (method_of(pair(linear(1, 2), {"equals": b})).step for b in (5e-17, 0))
    assert exact.fallback is None
    assert rounded.fallback.alpha == pytest.approx(exact.alpha)


def test_the_step_falls_back_once_and_a_checkpoint_knows():
    estimate = Estimate(1e-16, Fallback(length=1e-16, alpha=2.0))
    step, restored = StepSize(estimate, ORDINARY), StepSize(estimate, ORDINARY)
    assert step.fall_back(2e-16) is None
    step.alpha *= step.fall_back(1.0)
    restored.restore(step.saved())
    for each in (step, restored):
        assert (each.alpha, each.ratio) == pytest.approx((2, 1))
        assert each.fall_back(1.0) is None


@pytest.mark.parametrize("change", [7, 1 / 7])
def test_the_step_stops_at_its_limit_and_can_turn_back(change):
    step = StepSize(Estimate(5.0), ORDINARY)
    for _ in range(40):
        step.alpha *= step.allowed(change)
    assert step.alpha / change**14 == pytest.approx(5)  # 7¹⁴ < 10¹² < 7¹⁵
    assert step.allowed(1 / change) == 1 / change


@pytest.mark.parametrize(
    ("offered", "converged", "taken"),
    [(5, False, 5), (1e-9, False, 2e-3), (1e-9, True, 2e-6), (1e9, True, 2e6), (np.nan, True, 2)],
)
def test_a_warm_step_is_trusted_further_if_its_run_converged(offered, converged, taken):
    step = StepSize(Estimate(2.0), ORDINARY)
    step.start_from(WarmStart.at(np.zeros(1), converged)._replace(step=offered))
    assert (step.alpha, step.first) == pytest.approx((taken, 2))
