"""Where a `Solver`'s next solve begins."""

import numpy as np
import pytest
from scripted import Scripted, ScriptedExact, finished

from cpgd.runner.engine.beginning import STILL
from cpgd.runner.engine.memory import Handover, Memory

UNCHANGED = Handover(goes_on=True)
UPDATED = Handover(goes_on=True, updated=True)


def after(kind, **options):
    memory = Memory()
    finished(kind, memory=memory, **options)
    return memory


@pytest.mark.parametrize("kind", [Scripted, ScriptedExact])
def test_solves_that_are_cut_short_add_up_to_one_run(kind):
    memory = after(kind, iterations=13)
    method, outcome = finished(kind, iterations=19, memory=memory, handover=UNCHANGED)
    assert (method.iterated, method.reported) == ([*range(14, 33)], [20, 30])
    assert (method.x.tolist(), method.first_size) == ([32, 32], 1)
    assert outcome.snapshot.iteration == 19


def test_after_a_verdict_the_next_iteration_is_a_check():
    memory = after(Scripted, tolerance=0.1)
    method, outcome = finished(tolerance=0.1, memory=memory, handover=UNCHANGED)
    assert (outcome.status, method.reported[0]) == ("converged", 11)


@pytest.mark.parametrize("kind", [Scripted, ScriptedExact])
def test_an_update_starts_the_count_anew(kind):
    memory = after(kind, iterations=13)
    method, _ = finished(kind, iterations=25, memory=memory, handover=UPDATED)
    assert method.reported == [1, 10, 20]


def test_while_the_numbers_move_the_count_stops_rising():
    memory, firsts = after(Scripted, iterations=8), []
    for _ in range(4):
        method, _ = finished(iterations=8, memory=memory, handover=UPDATED._replace(short=True))
        firsts.append(method.iterated[0])
    assert firsts == [9, 17, STILL + 1, STILL + 1]


def test_a_shift_moves_the_state_between_components():
    memory = after(Scripted, iterations=1)
    memory.last_solve.method.x[:] = [100, 200]
    shifted = UPDATED._replace(shift=np.array([1, 1]))
    method, _ = finished(iterations=1, memory=memory, handover=shifted)
    assert method.x.tolist() == [201, 201]
