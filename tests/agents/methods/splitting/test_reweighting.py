"""When and how the weights of the norm adapt."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from one_rank import linear, method_of, pair

from cpgd.agents.methods.splitting.reweighting import Reweighting
from cpgd.agents.methods.splitting.step_size import ORDINARY, Lengths
from cpgd.agents.termination.statistics import Sums

MOVING = Lengths(residual=1.0, x=1.0, primal_movement=1.0, dual_movement=1.0, duals=1.0)


def reweighting_with(**limits):
    split = method_of(pair(linear(1, 1), {"equals": 1})).split
    return Reweighting(split, ORDINARY._replace(**limits))


def change_for(movement, **limits):
    """Return the factors on two equal weights, given rows of squared primal and dual movement."""
    reweighting, movement = reweighting_with(**limits), np.array(movement, float)
    primal, dual = reweighting.first @ movement
    reweighting.balance(movement, Sums(1.0, 1.0, 1.0, primal, dual, duals=1.0, entry_count=2.0))
    assert reweighting.pending
    return reweighting.chosen / reweighting.first


def test_a_component_whose_duals_move_more_gets_heavier():
    assert_allclose(change_for([[1, 16], [16, 1]], quiet=0.0), [2, 0.5])


def test_an_imbalance_that_all_share_is_left_to_the_step():
    assert_allclose(change_for([[1, 100], [3, 300]]), [1, 1])


def test_a_component_that_hardly_moves_keeps_its_weight():
    assert_allclose(change_for([[1e-20, 1e-10], [1, 1]]), [1, 1], rtol=1e-6)


@pytest.mark.parametrize("limit", ["weight_change", "weight_ratio"])
def test_the_weights_keep_within_each_limit(limit):
    assert_allclose(change_for([[0, 1], [1, 0]], **{limit: 1.5}), [1.5, 1 / 1.5])


def test_the_weights_wait_at_first_rest_without_progress_and_wake_with_it():
    reweighting = reweighting_with(patience=3)
    assert not reweighting.decide(40, MOVING)
    adapts = [reweighting.decide(k, MOVING) for k in (50, 60, 70, 80, 90)]
    assert adapts == [True, True, True, False, False]
    assert not reweighting.decide(100, MOVING._replace(residual=0.95))
    assert reweighting.decide(110, MOVING._replace(residual=0.5))


@pytest.mark.parametrize("name", ["primal_movement", "dual_movement"])
def test_the_weights_do_not_follow_rounding_error(name):
    assert not reweighting_with().decide(50, MOVING._replace(**{name: 1e-15}))


def test_only_a_weight_far_below_its_stiffness_is_raised_and_stays_so():
    reweighting = reweighting_with()
    weights = reweighting.first.copy()
    assert reweighting.raise_light_weights(weights * [1e3, 1e8]) == 1
    assert_allclose(reweighting.chosen / weights, [1, 1e6])
    reweighting.choose(weights * [3, 1], widest_ratio=10)
    assert_allclose(reweighting.chosen / weights, [3, 1e5])
    reweighting.start_over()
    assert_allclose(reweighting.chosen / weights, [1, 1e6])
    assert reweighting.pending
