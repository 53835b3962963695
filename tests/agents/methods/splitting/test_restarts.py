"""When a restart is due."""

import pytest

from cpgd.agents.methods.splitting.restarts import Restarts


@pytest.mark.parametrize(
    ("before", "now", "age", "due"),
    [
        (0.5, 0.29, 10, True),  # it fell far enough
        (0.5, 0.31, 10, False),
        (0.5, 0.59, 10, True),  # it fell some way, and rises again
        (0.5, 0.61, 10, False),
        (0.9, 0.9, 126, True),  # the anchor is old
        (0.9, 0.9, 125, False),
    ],
)
def test_the_three_reasons(before, now, age, due):
    restarts = Restarts(age=age, residual_at_restart=1.0)
    restarts.decide(990, before)
    assert restarts.decide(1000, now) == due


def test_progress_counts_from_the_last_restart():
    restarts = Restarts(age=900, residual_at_restart=1.0, last_residual=0.1)
    restarts.note_new_anchor()
    restarts.compare_with(0.1)
    assert not restarts.decide(1000, 0.05)
    assert restarts.decide(1010, 0.02)


def test_it_reads_the_names_of_stored_checkpoints():
    restarts = Restarts()
    restarts.restore({"t": 3, "first": 2.0, "last": 1.0})
    assert restarts == Restarts(age=3, residual_at_restart=2.0, last_residual=1.0)
