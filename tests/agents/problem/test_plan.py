"""A plan with new numbers is the plan that would be made anew."""

import numpy as np
import pytest
from small_scenarios import wishing

from cpgd.agents.problem.partition import GlobalProblem
from cpgd.runner.solver.difference import differ
from cpgd.scenarios.format.model import read_model


def model_of(method, center, upper):
    cap = {"type": "sum", "members": [0, 1, 2], "upper": upper}
    return read_model(wishing([center, 1, 2], constraints=[cap], method=method)._document)


def shards(plan):
    return list(GlobalProblem(plan).shards(np.array([0, 0, 1])))


@pytest.mark.parametrize("method", ["hpr", "cpgd", "tracking_admm"])
def test_new_numbers_reach_the_shards_and_leave_the_old_plan_alone(method):
    old, new = model_of(method, 0, 1), model_of(method, 5, 2)
    updated = old.plan.with_numbers(new.problem)
    assert updated.traffic == new.plan.traffic
    assert not differ(shards(updated), shards(new.plan))
    assert differ(shards(updated), shards(old.plan))
    assert not differ(shards(old.plan), shards(model_of(method, 0, 1).plan))
