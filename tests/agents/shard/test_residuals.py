"""The relative residuals, at points whose errors in the optimality conditions are known."""

import numpy as np
import pytest
from one_rank import linear, method_of, pair

from cpgd.agents.shard.residuals import AbsoluteResiduals, relative_residuals


def residuals_at(x, price, cost_unit=1.0):
    """For the least ½‖x − (1, 3)‖² with x₁ + x₂ = 2. Its optimum is (0, 2), at the price 1."""
    x, centers, y = np.array(x, float), np.array([1.0, 3.0]), cost_unit * price
    objective = {"type": "quadratic", "P": cost_unit, "q": {"each": -cost_unit * centers}}
    context = method_of(pair(objective, {"equals": 2})).context
    displacement, dual = np.full(2, (2 - x.sum()) / 2), cost_unit * (x - centers) + y
    errors = AbsoluteResiduals(
        primal=np.abs(displacement),
        dual=np.abs(dual),
        dual_size=np.full(2, abs(y)),
        complementarity=y * displacement.sum(),
        gap_term=dual @ x,
        unit=np.ones(2),
    )
    return relative_residuals(context, x, errors, first_size=1.0)


def test_each_residual_vanishes_with_its_own_condition():
    assert residuals_at([0, 2], price=1).larger == 0
    wrong_price = residuals_at([0, 2], price=1.1)
    assert wrong_price.feasibility == 0 and wrong_price.optimality > 0.01
    off_the_set = residuals_at([0.5, 2.5], price=0.5)
    assert off_the_set.stationarity == 0
    assert off_the_set.feasibility == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize("cost_unit", [1e-9, 1e9])
def test_the_costs_unit_changes_no_residual(cost_unit):
    expected = residuals_at([0.3, 2.1], 0.8)[:3]
    assert residuals_at([0.3, 2.1], 0.8, cost_unit)[:3] == pytest.approx(expected)


def test_a_large_component_hides_no_error_in_a_small_one():
    context = method_of(pair(linear(1, 1), {"equals": 2})).context
    errors = AbsoluteResiduals(np.full(2, 0.1), np.zeros(2), np.ones(2), 0.0, 0.0, np.ones(2))
    residuals = relative_residuals(context, np.array([1e9, 1.0]), errors, first_size=1.0)
    assert residuals.feasibility == pytest.approx(0.1, rel=1e-2)
    assert residuals.worst_primal.component == 1
