"""What is measured at the end of a run."""

import pytest
from scripted import Scripted, finished

from cpgd.agents.termination.statistics import Residuals, Worst


@pytest.mark.parametrize(
    ("feasibility", "optimality", "expected"),
    [(0.5, 0.1, (0.5, "feasibility", "2")), (0.1, 0.5, (0.5, "optimality", "1"))],
)
def test_at_a_limit_the_larger_residual_and_its_agent_are_named(feasibility, optimality, expected):
    class Stuck(Scripted):
        def residuals(self, first_size):
            worst = Worst(feasibility, component=1), Worst(optimality, component=0)
            return Residuals(feasibility, optimality, optimality, *worst)

    _, outcome = finished(Stuck, iterations=100, tolerance=1e-6)
    worst = outcome.worst
    assert (worst.value, worst.residual, worst.agent) == expected
    assert worst.fall == 1


@pytest.mark.parametrize(("tolerance", "converged"), [(None, False), (0.1, True)])
def test_a_run_that_got_what_it_asked_for_names_no_residual(tolerance, converged):
    _, outcome = finished(iterations=10, tolerance=tolerance)
    assert outcome.worst is None
    assert (outcome.warm.x.tolist(), outcome.warm.converged) == ([10, 10], converged)


def test_measuring_the_last_iterate_counts_no_reduction():
    class Reduces(Scripted):
        def residuals(self, first_size):
            self.context.network.reduce([1.0])
            return super().residuals(first_size)

    method, outcome = finished(Reduces, iterations=15)
    assert (method.measured, outcome.snapshot.reductions) == ([15], len(method.reported))
