"""When the loop checks, records, saves and stops a scripted method."""

import numpy as np
import pytest
from scripted import Root, Scripted, ScriptedExact, finished

from cpgd.agents.termination.statistics import Certificates
from cpgd.agents.termination.status import Status
from cpgd.runner.engine import stop_request
from cpgd.runner.engine.memory import Memory


def test_each_iteration_runs_once_and_the_first_and_every_tenth_are_checked():
    root = Root()
    method, outcome = finished(iterations=35, root=root)
    assert method.iterated == [*range(1, 36)]
    assert method.reported == [iteration for iteration, _ in root.shown] == [1, 10, 20, 30]
    assert method.checked == [1, 10, 20, 30, 35]
    assert outcome.status == "completed"


@pytest.mark.parametrize("record", [{"every": 1}, {"every": 7}, {"history": False, "batch": 1}])
def test_recording_changes_no_check(record):
    method, outcome = finished(tolerance=1 / 25, record=record)
    assert method.reported == method.checked == [1, 10, 20, 30]
    assert (outcome.status, outcome.snapshot.reductions) == ("converged", 4)


@pytest.mark.parametrize(
    ("iterations", "status", "last"),
    [
        (24, "iteration_limit", 24),
        (25, "converged", 25),  # between two checks
        (30, "converged", 30),
        (99, "converged", 30),
    ],
)
def test_the_last_iterate_is_judged_wherever_the_limit_falls(iterations, status, last):
    _, outcome = finished(iterations=iterations, tolerance=1 / 25)
    assert (outcome.status, outcome.snapshot.iteration) == (status, last)
    assert outcome.residuals.feasibility == 1 / last


@pytest.mark.parametrize(("iterations", "last"), [(17, 17), (99, 20)])
@pytest.mark.parametrize("value", [np.nan, np.inf, -1e200])
def test_a_blow_up_ends_the_run_at_the_next_check_or_the_limit(value, iterations, last):
    class BlowsUp(Scripted):
        def iterate(self, first, last, checked):
            super().iterate(first, last, checked)
            if last >= 15:
                self.x[1] = value

    with np.errstate(all="ignore"):
        _, outcome = finished(BlowsUp, iterations=iterations, tolerance=1 / 16)
    assert (outcome.status, outcome.snapshot.iteration) == ("diverged", last)
    assert np.isnan(outcome.residuals.feasibility)


def test_a_signal_stops_the_run_at_the_next_check(monkeypatch):
    monkeypatch.setattr(stop_request, "signals", [])

    class Signaled(Scripted):
        def iterate(self, first, last, checked):
            super().iterate(first, last, checked)
            if last >= 12:
                stop_request.signals.append(2)

    _, outcome = finished(Signaled)
    assert (outcome.status, outcome.snapshot.iteration) == ("interrupted", 20)


@pytest.mark.parametrize(("tolerance", "status"), [(1e-9, "time_limit"), (None, "completed")])
def test_a_run_with_no_time_ends_at_its_first_check(tolerance, status):
    _, outcome = finished(seconds=0, tolerance=tolerance)
    assert (outcome.status, outcome.snapshot.iteration) == (status, 1)


def test_a_known_status_ends_the_run_at_its_first_check():
    _, outcome = finished(known_status=Status.UNBOUNDED, tolerance=10)
    assert (outcome.status, outcome.snapshot.iteration) == ("unbounded", 1)


@pytest.mark.parametrize(("seconds", "saved"), [(0, [1, 10, 20]), (1e6, []), (None, [])])
def test_a_checkpoint_is_saved_when_due_at_a_check_that_the_run_survives(seconds, saved):
    root = Root()
    finished(iterations=30, root=root, checkpoint_seconds=seconds)
    assert [each.iteration for each in root.saved] == saved
    assert [each.fields["x"].tolist() for each in root.saved] == [[k, k] for k in saved]
    assert all(each.status == "running" for each in root.saved)


@pytest.mark.parametrize("each", [1, 3])
@pytest.mark.parametrize("rounds", [3, 10, 29, 30, 31, 100])
def test_a_limit_on_rounds_is_used_up_and_not_passed(rounds, each):
    class Slow(Scripted):
        rounds_per_iteration = each

    method, _ = finished(Slow, rounds=rounds, iterations=50)
    assert method.iteration == min(rounds // each, 50)


def test_one_iteration_runs_even_if_the_rounds_do_not_suffice():
    class Slow(Scripted):
        rounds_per_iteration = 3

    method, _ = finished(Slow, rounds=2)
    assert method.iterated == [1]


@pytest.mark.parametrize(("rounds", "last"), [(10, 10), (14, 10), (15, 11), (18, 14)])
def test_rounds_that_a_check_has_made_pending_count_toward_the_limit(rounds, last):
    class Reweights(ScriptedExact):
        def pending_rounds(self):
            return 4 if self.iteration == 10 else 0

        def iterate(self, first, last, checked):
            for _ in range(self.pending_rounds()):
                self.context.network.channel.swap()
            super().iterate(first, last, checked)

    method, _ = finished(Reweights, rounds=rounds)
    assert method.iteration == last
    assert method.context.network.counters.rounds <= rounds


def test_a_solver_keeps_no_start_from_a_run_without_a_solution():
    class Infeasible(ScriptedExact):
        proved = Certificates(no_feasible_point=True)

    memory = Memory()
    finished(ScriptedExact, iterations=7, memory=memory)
    assert memory.last_solve.cut_short
    _, outcome = finished(Infeasible, memory=memory)
    assert (outcome.status, memory.last_solve.cut_short) == ("infeasible", False)
    assert memory.warm_start.x.tolist() == [7, 7]
