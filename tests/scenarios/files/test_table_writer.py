"""Written tables: whole columns are written as single cells are, and text stays text."""

import csv
import io

import numpy as np
import pytest
from varied_floats import FLOATS, RANDOM

from cpgd.scenarios.files.table_writer import write_table


@pytest.mark.parametrize("text", ["a[1]", "", "é", "-3", "=1", "'+a", "a-b", "a,b", 'a"', "a\0b"])
def test_arrays_are_written_as_lists_are(text):
    values = FLOATS if text == "a[1]" else FLOATS[-20:]
    numbers = RANDOM.integers(-(2**63), 2**63, len(values))
    columns = {"id": np.array(["x", text] * len(values))[: len(values)], "n": numbers, "x": values}
    quick, careful = io.StringIO(), io.StringIO()
    write_table(quick, columns)
    write_table(careful, {name: column.tolist() for name, column in columns.items()})
    assert quick.getvalue() == careful.getvalue()


def test_written_text_is_no_formula():
    stream = io.StringIO()
    write_table(
        stream, {"a": ["=1+1", "-5", "'@x", "it's"], "b": [None, np.float64(-0.1), 3, 1e-9]}
    )
    assert list(csv.reader(io.StringIO(stream.getvalue()))) == [
        ["a", "b"],
        ["'=1+1", ""],
        ["-5", "-0.1"],
        ["''@x", "3"],
        ["it's", "1e-09"],
    ]
