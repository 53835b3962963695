"""The fall of the residual over the second half of a run."""

from math import inf, nan

import pytest

from cpgd.agents.termination.trend import Trend


def trend_of(residual_at, last):
    trend = Trend([])
    for iteration in (1, *range(10, last + 1, 10)):
        trend.note(iteration, residual_at(iteration))
    return trend


@pytest.mark.parametrize("last", [500, 3000, 20_000])
@pytest.mark.parametrize("power", [0, 1, 3])
def test_a_power_law_falls_by_its_power_of_two_to_within_a_stretch(power, last):
    fall = trend_of(lambda k: k**-power, last).fall(last)
    assert (2 / 1.25) ** power <= fall <= 2**power


def test_a_rising_residual_has_a_fall_below_one():
    assert trend_of(float, 1000).fall(1000) < 1


def test_early_progress_and_oscillation_are_no_fall():
    def residual_at(k):
        if k < 100:
            return 1e6 / k
        return 1 if k % 30 == 0 else 50

    assert trend_of(residual_at, 1000).fall(1000) == 1


@pytest.mark.parametrize("value", [0, inf, nan])
def test_a_residual_that_says_nothing_is_left_out(value):
    assert trend_of(lambda k: value, 1000).fall(1000) is None
    assert trend_of(lambda k: value if k % 30 == 0 else 2, 1000).fall(1000) == 1


def test_a_short_run_has_no_trend():
    assert trend_of(lambda k: 1 / k, 10).fall(10) is None


def test_a_long_run_keeps_few_numbers():
    assert len(trend_of(lambda k: 1 / k, 100_000).stretches) < 60
