"""The runs that a study plans, and the keys that they are stored under."""

from collections import namedtuple

import pytest

from cpgd.agents.termination.rules import Criteria
from cpgd.runner.study.plan import read_plan, stop_in_key
from cpgd.scenarios.syntax import library
from cpgd.scenarios.syntax.document import Document


@pytest.mark.parametrize("name", ["methods", "loss", "consensus", "rivals"])
def test_a_bundled_study_is_valid(name):
    plan = read_plan(Document.read(library.locate(name, "study")))
    assert plan.manifest.name == name
    assert len({entry.key for entry in plan.manifest.runs}) == len(plan.documents) > 10


def test_the_criteria_are_written_as_in_stored_keys():
    assert stop_in_key(Criteria(500, 1e-6)) == "(500, 1e-06, None)"
    assert stop_in_key(Criteria(500, seconds=2.0)) == "(500, None, 2.0)"


def test_a_further_criterion_changes_the_key_only_once_it_is_set():
    Extended = namedtuple("Extended", "iterations target tolerance seconds", defaults=[None] * 3)
    assert stop_in_key(Extended(500, tolerance=1e-6)) == "(500, 1e-06, None)"
    assert len({stop_in_key(Extended(500, target)) for target in (None, 0.0, 1.0)}) == 3
