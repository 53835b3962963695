"""The DC optimal power flow of a small case, solved by CVXPY without the simulator."""

import math

import pytest
from imported_scenarios import CASE, LINE, imported, load, solve

from cpgd.scenarios.files.errors import InputError

MW_PER_DEGREE = 100 / 0.1 * math.pi / 180


def test_multipliers_are_the_bus_prices():
    text = imported(CASE, "two.m")
    cost, x, prices = solve(text)
    assert cost == pytest.approx(1800)
    assert x[2] == pytest.approx([-60 / MW_PER_DEGREE, 40, -60])
    assert [prices["bus 1"], prices["bus 2"]] == pytest.approx([10, 30])
    assert load(text)["network"] == {"edges": [[1, 2]]}
    assert "# Bus 2: [0] angle, [1] generator 2, [2] flow to bus 1 on line 1" in text


@pytest.mark.parametrize(
    ("line", "model", "flow"),
    [
        ("1 2 0 0.1 0 0 0 0 0 0 1 0 0;", "pglib", 100),
        ("1 2 0 0.1 0 Inf 0 0 0 0 1;", "pglib", 100),
        ("1 2 0 0.1 0 60 0 0 0 0 0 0 0;", "pglib", 0),
        ("1 2 0 0.1 0 60 0 0 0 0 1 -9 2;", "pglib", 2 * MW_PER_DEGREE),
        ("2 1 0 0.1 0 60 0 0 0 0 1 -2 9;", "pglib", 2 * MW_PER_DEGREE),
        ("1 2 0 -0.1 0 60 0 0 0 0 1 -2 9;", "pglib", 2 * MW_PER_DEGREE),
        ("1 2 0.1 0.1 0 60 0 0 2 1 1 -2 2;", "pglib", MW_PER_DEGREE),
        ("1 2 0.1 0.1 0 60 0 0 2 1 1 -2 2;", "reactance", MW_PER_DEGREE / 2),
        ("1 2 0.1 0 0 60 0 0 0 0 1 -2 2;", "pglib", 0),
        ("1 2 0.1 0 0 60 0 0 0 0 1 -2 2;", "reactance", 60),
        ("1 2 0 0 0 60 0 0 0 0 1 0 0;", "pglib", 60),
        (LINE + "2 1 0 0.2 0 60 0 0 0 0 1 0 0;", "pglib", 90),
        (LINE + "1 2 0 0.1 0 60 0 0 0 2 1 0 0;", "reactance", 120 - 2 * MW_PER_DEGREE),
        ("1, 2, 0, 1d-1, ... it's [x\n 0, 60 0 0 0 0 1 % it's; ]\n%{\n 1 2\n%}", "pglib", 60),
        ("1 2 0 0.1 0 60 0 0 0 0 1 5 9;", "pglib", -math.inf),
    ],
)
def test_lines(line, model, flow):
    text = imported(CASE, "two.m", (LINE, line), model=model)
    assert solve(text)[0] == pytest.approx(3000 - 20 * flow)


@pytest.mark.parametrize(
    ("old", "new", "cost"),
    [
        ("3 0 10 0;", "2 10 5 0;", 1805),
        ("3 0 10 0;", "1 7;", 1207),
        ("3 0 10 0;", "4 0 0.1 10 0;", 2160),
        ("3 0 30 0;", "3 0 30 0; 1 0 0 2 0 0 1 1; 1 0 0 2 0 0 1 1", 1800),
        ("100 1 200 0;", "100 0 200 0;", 3000),
        ("100 1 200 0;", "100 1 Inf -Inf;", 1800),
        ("  1 3 0 0", "  1 4 50 0", 3000),
        ("mpc.gen =", "mpc.bus_name = {'50% [a'; 'it''s'};\nmpc.dcline = [];\nmpc.gen =", 1800),
    ],
)
def test_buses_and_generators(old, new, cost):
    assert solve(imported(CASE, "two.txt", (old, new)))[0] == pytest.approx(cost)


def test_each_island_gets_a_reference():
    scenario = load(imported(CASE, "two.m", (LINE, "")))
    assert [agent["set"]["upper"][0] for agent in scenario["agents"]] == [0, 0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3 0 30 0;", "3 -1 30 0;", "line 17: generator 2 has a concave"),
        ("3 0 30 0;", "3 30 0;", "line 17: n is 3, but 2"),
        ("  2 0 0 3 0 30 0;\n", "", "line 15: mpc.gencost has 1 rows for 2"),
        ("mpc.gencost", "mpc.other", "no mpc.gencost"),
        ("mpc.gen =", "mpc.A = sparse(1, 1, 1);\nmpc.gen =", "line 8: extra linear"),
        ("'2'", "'3'", "line 2: version 3"),
        ("mpc = two", "[baseMVA, bus, gen] = two", "line 1: .* a case returns one struct, or"),
        ("mpc.gen =", "mpc = scale_load(2, mpc);\nmpc.gen =", "line 8: the MATLAB statement"),
        ("];\nmpc.gen =", "] / 1000;\nmpc.gen =", "line 7: .* is not a number"),
        ("30 0;\n];", "30 0;", "line 15: a bracket opens here"),
        ("2 1 90", "2 1 NaN", "line 6: Pd cannot be nan"),
        ("2 1 90", "2 1 90,5", "line 6: this row of mpc.bus has 14"),
        ("2 1 90", "1 1 90", "line 6: bus 1 appears twice"),
        ("1 2 0 0.1", "1 7 0 0.1", "line 13: bus 7 is not in"),
        ("1 150 0;", "1 150 160;", "line 10: generator 2 has Pmin"),
    ],
)
def test_refused_cases(old, new, message):
    with pytest.raises(InputError, match=f"two.m.*{message}"):
        imported(CASE, "two.m", (old, new))
