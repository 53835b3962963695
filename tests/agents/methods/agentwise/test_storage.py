"""Values come back from their bytes as they were."""

import re
from collections import deque

import numpy as np

from cpgd.agents.methods.agentwise.storage import packed, unpacked


def test_values_keep_their_types_and_their_aliases():
    array, agent = np.arange(6, dtype=np.int32).reshape(2, 3), object()
    plain = {"nested": {(1, "a"): [2j, {3}, frozenset([4.5]), None]}, "scalar": np.float32(1.5)}
    values = plain | {"array": array, "recent": deque([array], 3), "agent": agent}
    data, left_out = packed(values, {"agent": agent})
    new_agent = object()
    back = unpacked(data, {"agent": new_agent})
    assert not left_out
    assert {name: back[name] for name in plain} == plain
    assert type(back["scalar"]) is np.float32
    assert back["array"].dtype == np.int32 and np.array_equal(back["array"], array)
    assert back["recent"][0] is back["array"] and back["recent"].maxlen == 3
    assert back["agent"] is new_agent


def test_a_value_that_is_left_out_harms_no_other():
    array, cycle = np.array([1.0, 2.0]), []
    cycle.append(cycle)
    values = {"mixed": [np.ones(5), array, re.compile("x")], "cycle": cycle, "array": array}
    data, left_out = packed(values, {})
    assert left_out == {"mixed": "Pattern", "cycle": "value that holds itself"}
    back = unpacked(data, {})
    assert list(back) == ["array"] and back["array"].tolist() == [1, 2]
