"""The safeguards of the search for scales."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from one_rank import linear, method_of, pair

from cpgd.agents.methods.splitting.scale_search import ScaleSearch, within_precision
from cpgd.agents.methods.splitting.step_size import Lengths


@pytest.mark.parametrize(
    ("change", "iteration", "age", "due"),
    [
        (2, 100, 20, True),
        (0.5, 100, 20, True),
        (1.2, 100, 20, False),
        (2, 100, 10, False),
        (2, 10_000, 40, False),
        (2, 10_000, 50, True),
    ],
)
def test_a_restart_comes_early_while_the_step_is_far_off(change, iteration, age, due):
    assert ScaleSearch(change=change).restart_due(iteration, age) == due


def rests(changes):
    search, resting = ScaleSearch(), []
    for restart, change in enumerate(changes, 1):
        search.note(change)
        if search.resting:
            resting.append(restart)
    return resting


@pytest.mark.parametrize("change", [10, 0.1])
def test_a_step_that_runs_away_rests_twenty_restarts_in_thirty(change):
    assert rests([change] * 65) == [*range(10, 30), *range(40, 60)]


@pytest.mark.parametrize("interruption", [2, 0.1])
def test_a_mild_change_or_a_turn_ends_a_streak(interruption):
    assert rests([*[10] * 9, interruption] * 5) == []


def allowed_change(wanted, points, duals, typical=1.0, *, bring_back):
    """Return the factors on two weights, where each component has one entry."""
    entries = method_of(pair(linear(1, 1), {"equals": 1})).entries
    weights = entries.split.weights[:2]
    entries.p[:] = points
    entries.v[:] = np.add(points, duals)
    length = typical * np.sqrt(weights.sum())
    lengths = Lengths(residual=1, x=length, primal_movement=1, dual_movement=1, duals=length)
    return within_precision(weights * wanted, entries, lengths, 2, bring_back=bring_back) / weights


def test_a_weight_stops_where_the_point_and_the_dual_are_a_thousandfold_apart():
    change = allowed_change([1e9, 1e-9], points=[1, 1], duals=[2, 2], bring_back=False)
    assert_allclose(2 / change, [1e-3, 1e3])  # α·y/w under the new weights
    assert_allclose(allowed_change([5, 0.2], [1, 1], [2, 2], bring_back=True), [5, 0.2])


def test_a_weight_that_is_far_out_goes_no_further_and_may_be_brought_back():
    far_out = {"wanted": [5, 0.2], "points": [1e6, 1], "duals": [1, 1e6]}
    assert_allclose(allowed_change(**far_out, bring_back=False), [1, 1])
    assert_allclose(allowed_change(**far_out, bring_back=True), [0.1, 10])
    assert_allclose(allowed_change(**far_out, typical=1e6, bring_back=True), [1, 1])


def test_every_second_rest_begins_with_the_first_weights():
    search, returns = ScaleSearch(), []
    for restart in range(1, 130):
        search.note(0.1)
        if search.returns_to_first_weights:
            returns.append(restart)
    assert returns == [40, 100]
