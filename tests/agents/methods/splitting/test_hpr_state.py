"""The iteration and a restart, against the equations written out for one constraint."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from one_rank import method_of, pair

CENTERS, TOTAL = np.array([1.0, 8.0]), 3.0


def halpern(z, step, count):
    """Return x, p and the multipliers after so many iterations from the anchor z."""
    anchor = z
    for t in range(1, count + 1):
        x = (z + step * CENTERS) / (1 + step)
        v = 2 * x - z
        p = v - (v.sum() - TOTAL) / 2
        z = (anchor + t * (2 * p - v)) / (t + 1)
    return x, p, (v - p) / step


@pytest.mark.parametrize("arithmetic", ["numpy", "compiled"])
def test_it_follows_its_equations_through_a_restart_with_a_new_step(arithmetic, monkeypatch):
    monkeypatch.setenv("CPGD_ROUND", arithmetic)
    wish = {"type": "squared_distance", "center": {"each": CENTERS}}
    scenario = pair(wish, {"equals": TOTAL}, start=[2, -1])
    method = method_of(scenario.updated({"method": {"name": "hpr", "step": 0.3}}))
    step = 0.3 / method.split.weights[0]

    method.iterate(1, 2, checked=False)
    method.iterate(3, 5, checked=True)
    x, p, duals = halpern(np.array([2.0, -1.0]), step, 5)
    assert_allclose(method.x, x, atol=1e-12)

    method.entries.restart(2.0)
    method.entries.use_step(0.6)
    method.entries.iterate(0, 4, True)
    x, *_ = halpern(p - 2 * step * duals, 2 * step, 4)
    assert_allclose(method.x, x, atol=1e-12)
