"""When checks come, and which of them compute the residuals."""

from itertools import product

import numpy as np
import pytest

from cpgd.agents.termination.schedule import CheckSchedule, ResidualForecast


def checks(schedule, after, until):
    found = [schedule.next_check(after)]
    while found[-1] <= until:
        found.append(schedule.next_check(found[-1]))
    return found[:-1]


@pytest.mark.parametrize("every", [1, 2, 10])
@pytest.mark.parametrize("opening", [1, 10, 14])
def test_the_opening_and_the_multiples_are_checked_once_each(every, opening):
    expected = [k for k in range(opening, 51) if k == opening or k % every == 0]
    assert checks(CheckSchedule(every, opening), opening - 1, 50) == expected


def test_residuals_are_due_only_if_they_could_be_within_the_tolerance():
    schedule = CheckSchedule(10)
    assert schedule.residuals_due(10, bound=1e-6, tolerance=1e-6)
    assert not schedule.residuals_due(10, bound=2e-6, tolerance=1e-6)
    assert not schedule.residuals_due(10, bound=0.0, tolerance=None)


@pytest.mark.parametrize("piggybacks", [False, True])
def test_along_a_tree_sums_are_back_by_the_next_check(piggybacks):
    for height, rounds_per_iteration in product([0, 1, 7, 33, 500], [1, 2, 3]):
        schedule = CheckSchedule.along_a_tree(10, height, rounds_per_iteration, piggybacks)
        rounds_between = schedule.every * rounds_per_iteration
        assert schedule.every >= 10
        if piggybacks:
            assert schedule.lag == schedule.every and rounds_between >= 2 * height
        else:  # pauses take at most a fifth of the time
            assert schedule.lag == 0 and rounds_between >= 4 * 2 * height
        # Certificates that fell between the checks would never be sought.
        sought = [
            k for k in checks(schedule, 0, 50 * schedule.every) if schedule.certificates_due(k)
        ]
        assert sought and sought[0] >= 100


def computed_until_converged(forecast, bound_at, residual_at, tolerance):
    schedule, computed = CheckSchedule(10, forecast=forecast), []
    for k in checks(schedule, 0, 5000):
        if schedule.residuals_due(k, bound_at(k), tolerance):
            computed.append(k)
            forecast.note(k, bound_at(k), residual_at(k))
            if residual_at(k) <= tolerance:
                return computed
    raise AssertionError("the run's convergence was never seen")


def test_with_a_steady_ratio_the_forecast_saves_work_and_loses_no_time():
    computed = computed_until_converged(
        ResidualForecast(), lambda k: 0.99**k / 50, lambda k: 0.99**k, 1e-6
    )
    assert computed[-1] == 1380  # the first check after log(1e-6)/log(0.99) = 1374.6
    assert len(computed) <= 3  # of the 40 checks at which the bound is within the tolerance


@pytest.mark.parametrize("bound", [0.0, 1e-7])
@pytest.mark.parametrize("earlier_residual", [1.0, np.inf, np.nan])
def test_a_wrong_forecast_delays_the_end_by_about_a_quarter_at_most(earlier_residual, bound):
    def residual_at(k):
        return earlier_residual if k < 1000 else 1e-7

    computed = computed_until_converged(ResidualForecast(), lambda k: bound, residual_at, 1e-6)
    assert 1000 <= computed[-1] <= 1300


def test_residuals_are_at_least_their_cost_apart():
    forecast = ResidualForecast(cost=35)
    forecast.note(100, bound=1e-9, residual=1e-9)
    assert not forecast.worth_computing(134, 1e-9, 1e-6)
    assert forecast.worth_computing(135, 1e-9, 1e-6)


def test_an_early_end_is_expected_only_early_and_near_the_tolerance():
    forecast = ResidualForecast(ratio=10)
    assert forecast.expects_an_early_end(50, 1e-6, 1e-6)
    assert not forecast.expects_an_early_end(50, 1e-4, 1e-6)
    assert not forecast.expects_an_early_end(500, 1e-6, 1e-6)


def test_the_forecast_reads_the_names_of_stored_checkpoints():
    forecast = ResidualForecast(cost=3)
    forecast.restore({"thrift.ratio": 7.0, "thrift.last": 40})
    assert forecast == ResidualForecast(cost=3, ratio=7.0, last_computed=40)
