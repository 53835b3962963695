"""Bounds on one component that contradict each other."""

import numpy as np
import pytest
from small_scenarios import wishing

import cpgd


def test_crossed_bounds_are_found_beside_large_numbers():
    constraints = [
        {"name": "floor", "type": "sum", "members": [0], "lower": 1},
        {"name": "ceiling", "type": "sum", "members": [0], "upper": 0.5},
        {"name": "total", "type": "sum", "members": [0, 1], "upper": 1e9},
    ]
    result = cpgd.run(wishing([0, 1e9], constraints=constraints))
    assert (result.status, result.conflicts) == ("infeasible", ["floor", "ceiling"])


def test_own_bounds_that_leave_no_room_are_refused():
    floor = {"type": "box", "positions": [[0]], "lower": 0}
    ceiling = {"type": "box", "positions": [[0]], "upper": -1}
    entropy = {"type": "entropy", "members": [0]}
    for blocks in (
        {"constraints": [floor, ceiling]},
        {"constraints": [ceiling], "costs": [entropy]},
    ):
        with pytest.raises(cpgd.InputError, match="for agent '0', the bounds"):
            wishing(np.zeros(2), **blocks)
