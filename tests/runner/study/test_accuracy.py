"""When a run counts as having reached an accuracy."""

import pytest

from cpgd.runner.study.accuracy import cost
from cpgd.runner.study.records import Optimum, Record
from cpgd.runner.study.schema import AXES


@pytest.mark.parametrize(
    ("objective", "violation", "row"),
    [
        ([2, 1, 0.5, 1.01, 1], [0] * 5, 3),  # a change of sign touches the optimum at row 1
        ([1] * 5, [1, 0, 1, 1, 0], 4),
        ([1] * 5, [0] * 5, 0),
        ([1, 1, 1, 1, None], [0] * 5, None),
        ([1, 1, 1, 1, 2], [0] * 5, None),
    ],
)
def test_an_accuracy_counts_once_it_is_kept(objective, violation, row):
    history = dict.fromkeys(AXES, tuple(range(5))) | {
        "objective": objective,
        "violation": violation,
    }
    spent = cost(
        Record("cpgd", "completed", 1, Optimum("optimal", objective=1), None, history), 0.1
    )
    assert (spent and spent["rounds"]) == row
