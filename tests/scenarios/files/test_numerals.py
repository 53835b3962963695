"""Whole columns are read as single cells are."""

import numpy as np
import pytest
from varied_floats import FLOATS

from cpgd.scenarios.files.numerals import parse_number, parse_numbers


@pytest.mark.parametrize(
    "odd", ["-0", "9007199254740993", "1" * 30, "1e999", "1e-999", "+1", ".5", "01", "1,5", "", "e"]
)
def test_columns_are_read_as_cells_are(odd):
    cells = np.array([*map(repr, FLOATS[:2000].tolist()), odd])
    values = parse_numbers(cells.view(np.uint32).reshape(len(cells), -1), ".")
    assert list(map(repr, values.tolist())) == [repr(parse_number(c, ".")) for c in cells.tolist()]
