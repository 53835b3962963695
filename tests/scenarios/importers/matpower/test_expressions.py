"""MATLAB's arithmetic."""

import math

import pytest
from two_bus_case import demand_after


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("8 - 2 - 1", 5),
        ("8 / 2 / 2", 2),
        ("-2^2", -4),
        ("2^3^2", 64),
        ("2^-1 * 4", 2),
        ("3 * - -2", 6),
        ("1./4 + 2.^2 + 1.5d1 + .5", 19.75),
        ("[1 - 2] + [1-2] + [(1 -2)]", -3),
        ("sin(acos(0.8)) * sqrt(25) + pi", 3 + math.pi),
        ("mpc.bus(end, end - 3) + mpc.baseMVA", 111),
        pytest.param("-" * 5000 + "1", 1, id="many signs"),
    ],
)
def test_arithmetic(expression, value):
    assert demand_after(f"mpc.bus(2, 3) = {expression};") == pytest.approx(value)
