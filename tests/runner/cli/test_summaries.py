"""What `cpgd check` says of the stopping criteria."""

from collections import namedtuple

import pytest

from cpgd.agents.termination.rules import Criteria
from cpgd.runner.cli.summaries import describe_stop


@pytest.mark.parametrize(
    ("stop", "text"),
    [
        (Criteria(1), "1 iteration"),
        (Criteria(5000, 1e-6), "tolerance 1e-06, or 5,000 iterations"),
        (Criteria(20, 0.01, 30.0), "tolerance 0.01, or 30 s, or 20 iterations"),
    ],
)
def test_the_criteria_are_listed(stop, text):
    assert describe_stop(stop) == text


def test_a_further_criterion_is_listed_once_it_is_set():
    Extended = namedtuple("Extended", "iterations tolerance target", defaults=[None, None])
    assert describe_stop(Extended(9)) == "9 iterations"
    assert describe_stop(Extended(9, target=0.0)) == "target 0, or 9 iterations"
