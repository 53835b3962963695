"""A run's way into a snapshot and back."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scripted import Root, ScriptedExact, finished

from cpgd.runner.engine.recorder import COLUMNS

OPTIONS = {"iterations": 45, "tolerance": 1e-9, "record": {"every": 4}, "checkpoint_seconds": 0}


class WithScalars(ScriptedExact):
    """It also stores the number of its checks, and spends a reduction on its set-up."""

    def __init__(self, context, settings):
        super().__init__(context, settings)
        context.network.reduce([1.0])
        self.checks = 0

    def adapt(self, check):
        self.checks += 1

    def state(self):
        return super().state()._replace(scalars={"checks": self.checks})

    def restore(self, state):
        self.checks = state.scalars["checks"]


@pytest.mark.parametrize("checkpoint", range(5))
def test_a_run_goes_on_from_each_checkpoint_as_if_unbroken(checkpoint):
    root = Root()
    _, unbroken = finished(WithScalars, root=root, **OPTIONS)
    stored = root.saved[checkpoint]
    stored = stored._replace(counters=json.loads(json.dumps(stored.counters)))
    method, resumed = finished(WithScalars, root=Root(stored), **OPTIONS)

    assert method.iterated == [*range(stored.iteration + 1, 46)]
    assert (method.x.tolist(), method.checks, method.first_size) == ([45, 45], 5, 1)
    assert resumed.snapshot.reductions == 6
    untimed = {"seconds": None}
    assert resumed.snapshot.counters | untimed == unbroken.snapshot.counters | untimed
    seconds = COLUMNS.index("seconds")
    assert_array_equal(*(np.delete(each.history.rows, seconds, 1) for each in (resumed, unbroken)))
    assert_array_equal(resumed.history.trajectories, unbroken.history.trajectories)


def test_the_seconds_go_on_from_the_checkpoint():
    root = Root()
    finished(root=root, **OPTIONS)
    stored = root.saved[0]._replace(counters=root.saved[0].counters | {"seconds": 1e6})
    _, resumed = finished(root=Root(stored), **OPTIONS)
    assert resumed.snapshot.seconds >= 1e6


def test_a_run_without_a_folder_collects_only_its_counts():
    _, outcome = finished(WithScalars, iterations=12)
    assert (outcome.snapshot.fields, outcome.snapshot.counters["scalars"]) == ({}, {})
    assert (outcome.snapshot.iteration, outcome.snapshot.counters["rounds"]) == (12, 12)
