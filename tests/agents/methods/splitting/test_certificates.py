"""Certificates on problems in the plane, where the truth is plain."""

import numpy as np
import pytest
from one_rank import linear, method_of, pair

from cpgd.agents.methods.splitting.certificates import (
    Certifier,
    descends_forever,
    nearly_feasible,
    no_feasible_point,
)
from cpgd.agents.termination.statistics import Certificates

DOWNHILL = linear(-1, -1)


def split_of(*problem):
    return method_of(pair(*problem)).split


@pytest.mark.parametrize("gap", [1, 1e-4])
def test_two_half_planes_apart_are_proved_so_from_midway_between(gap):
    split = split_of(DOWNHILL, {"upper": 2 - gap}, {"lower": 2 + gap})
    assert no_feasible_point(split, np.array([1.0, 1.0]), first_size=1.0)


@pytest.mark.parametrize("width", [0, 1e-9, 1])
def test_no_point_proves_a_feasible_problem_infeasible(width):
    split = split_of(DOWNHILL, {"upper": 2 + width}, {"lower": 2})
    random = np.random.default_rng(0)
    for offset in random.normal(size=(100, 2)) * 10 ** random.uniform(-17, 9, (100, 1)):
        assert not no_feasible_point(split, 1 + offset, first_size=1.0)


@pytest.mark.parametrize(("excess", "feasible"), [(-1, True), (1e-8, True), (1e-4, False)])
def test_a_point_is_feasible_to_six_digits(excess, feasible):
    split = split_of(DOWNHILL, {"upper": 2})
    assert nearly_feasible(split, np.array([1.0, 1.0 + excess]), first_size=1.0) == feasible


@pytest.mark.parametrize(
    ("objective", "bounds", "move", "endless"),
    [
        (DOWNHILL, {"lower": 0}, [1, 1], True),
        (linear(-1, 0), {"equals": 2}, [1, -1], True),
        (DOWNHILL, {"upper": 1e6}, [1, 1], False),  # a far set stops it
        ({"type": "squared_distance", "center": 1e6}, {"lower": 0}, [1, 1], False),  # a far turn
        (DOWNHILL, {"lower": 0}, [1, -1], False),  # level
        (linear(1, 1), {"lower": 0}, [1, 1], False),  # uphill
        (DOWNHILL, {"lower": 0}, [0, 0], False),
    ],
)
def test_a_descent_is_endless_only_if_nothing_resists(objective, bounds, move, endless):
    split = split_of(objective, bounds)
    assert descends_forever(split, np.ones(2), np.array(move, float)) == endless


def test_after_a_descent_the_certifier_waits_for_a_feasible_point():
    certifier = Certifier(split_of(DOWNHILL, {"lower": 0}), np.ones(2))
    found = [certifier.examine(np.full(2, x), first_size=1.0) for x in (1.0, 5.0, -1.0, 3.0)]
    descent = Certificates(endless_descent=True)
    assert found == [Certificates(), descent, descent, descent._replace(feasible_point=True)]
