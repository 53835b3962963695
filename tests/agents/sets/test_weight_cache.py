"""What is derived from weights is made once, and only so much of it is kept."""

import numpy as np

from cpgd.agents.sets.weight_cache import WeightCache


def made_for(cache, weights):
    """Ask for each weight in turn, and return those for which something had to be made."""
    made = []
    for weight in weights:
        cache.get(np.array([weight]), lambda weight=weight: made.append(weight) or "factor")
    return made


def test_the_least_recently_used_is_dropped():
    assert made_for(WeightCache(2), [1, 2, 1, 3, 1, 2]) == [1, 2, 3, 2]


def test_no_capacity_keeps_nothing():
    assert made_for(WeightCache(0), [1, 1]) == [1, 1]


def test_what_is_kept_is_renewed():
    cache = WeightCache(1)
    answers = [cache.get(np.ones(1), lambda: 10, lambda kept: kept + 1) for _ in range(3)]
    assert answers == [10, 11, 12]
