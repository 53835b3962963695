"""MATPOWER's costs, on cases small enough to solve on paper."""

import numpy as np
import pytest
import yaml
from two_bus_case import COST_LINE, imported, solved

import cpgd


def cost_row(row):
    return "2 0 0 2 20 0;", row


@pytest.mark.parametrize(
    ("points", "cost"),
    [
        ("2 0 5 10 105", 605),
        ("3 0 0 10 100 20 300", 1100),
        ("4 0 0 50 500 50 500 100 1500 0 0", 700),
        ("3 0 0 50 500 100 999.995", 600),
    ],
)
def test_piecewise_costs(points, cost):
    result = solved(imported(cost_row(f"1 0 0 {points};")))
    assert result.objective == pytest.approx(cost, rel=1e-5)


@pytest.mark.parametrize(
    ("coefficients", "limits", "kinds"),
    [
        ([1e-3, 0.1, 20, 5], "Inf 0", {"quadratic", "power"}),
        ([1e-3, -0.03, 20, 5], "100 10", {"quadratic", "power"}),
        ([-1e-3, 0.3, 20, 5], "100 -Inf", {"quadratic", "power"}),
        ([1e-5, -2e-3, 0.2, 20, 5], "Inf -Inf", {"quadratic", "power"}),
        ([1e-7, 1e-5, 1e-3, 0.1, 20, 5], "100 0", {"quadratic", "power"}),
        ([-1e-5, 2e-3, 0, 20, 5], "100 0", {"polynomial"}),
        ([-0.1, 20, 5], "60 60", {"quadratic"}),
    ],
)
def test_polynomial_costs_and_their_prices(coefficients, limits, kinds):
    row = f"2 0 0 {len(coefficients)} {' '.join(map(str, coefficients))};"
    text = imported(cost_row(row), ("1 100 0;", f"1 {limits};"))
    terms = yaml.safe_load(text)["agents"][0]["objective"]
    assert {term["type"] for term in (terms if isinstance(terms, list) else [terms])} == kinds
    result = solved(text)
    assert result.objective == pytest.approx(np.polyval(coefficients, 60), rel=1e-5)
    if limits != "60 60":
        price = np.polyval(np.polyder(coefficients), 60)
        at_bus = result.multipliers["constraint"] == "bus 2"
        assert result.multipliers["value"][at_bus] == pytest.approx([price], rel=1e-3)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1 0 0 3 0 0 50 500 100 999", "not convex: its slope falls from 10 to 9.98 at 50 MW"),
        ("1 0 0 4 0 0 1 1 2 1.999985 3 2.999955", "not convex"),
        ("1 0 0 3 0 0 50 500 40 900", "40 MW follows 50 MW"),
        ("1 0 0 3 0 0 50 500", "n is 3, but 2 cost points"),
        ("1 0 0 1 0 0", "needs from 2"),
        ("1 0 0 2 0 0 1e-300 1e300", "too steep"),
        ("1 0 0 2 0 0 Inf 1", "must be finite"),
        ("2 0 0 4 -1 299 0 0", "not convex between 0 and 100 MW"),
        ("2 0 0 5 1 -200 14999 0 0", "not convex"),
        ("2 0 0 4 1e308 0 0 0", "too steep"),
        ("2 0 0 102" + " 1" * 102, "degree above 100"),
        ("3 0 0 2 20 0", "cost model 3"),
    ],
)
def test_refused_costs(row, message):
    with pytest.raises(cpgd.InputError, match=f"line {COST_LINE}: .*{message}"):
        imported(cost_row(row))
