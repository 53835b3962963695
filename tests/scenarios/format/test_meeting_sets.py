"""Boxes that meet a cone, or miss each other."""

import numpy as np
import pytest

import cpgd

STOP = {"tolerance": 1e-6, "iterations": 5000}
INF = np.inf
POWER = {"type": "power_cone", "exponent": 0.5}


def alone(q, sets, constraints=(), **settings):
    agent = {"ids": "a", "dim": len(q), "objective": {"type": "quadratic", "q": q}, "set": sets}
    return cpgd.Scenario(agents=[agent], constraints=list(constraints), stop=STOP, **settings)


@pytest.mark.parametrize(
    ("q", "lower", "upper", "cone", "optimum"),
    [
        ([0, -1, 0], -INF, [0.3 - 0.1 - 0.2, INF, INF], "cone", 0),
        ([1, 0, 0], [-INF, -INF, 1e6], [INF, 1, INF], POWER, 1e12),
        ([0, 0, 1], [20, 1, -INF], [INF, 1, INF], "exp_cone", np.exp(20)),
    ],
)
def test_a_box_that_meets_a_cone(q, lower, upper, cone, optimum):
    result = cpgd.run(alone(q, [{"type": "box", "lower": lower, "upper": upper}, cone]))
    assert result.status == "converged"
    assert result.objective == pytest.approx(optimum, rel=1e-4, abs=1e-6)


def test_a_box_that_misses_a_cone():
    result = cpgd.run(alone([1, 0, 0], [{"type": "box", "upper": -1}, "cone"]))
    assert result.status == "infeasible"


def test_crossed_bounds_beside_a_large_component():
    cap = {"type": "box", "name": "cap", "members": ["a"], "upper": [0.999e-3, INF]}
    result = cpgd.run(alone([1, 1], {"type": "box", "lower": [1e-3, 1e6]}, [cap]))
    assert result.status == "infeasible"
    assert len(result.conflicts) == 2
    assert "cap" in result.conflicts
