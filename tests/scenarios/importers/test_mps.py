"""Programs from MPS files, solved by CVXPY without the simulator."""

import math
import sys

import pytest
from imported_scenarios import MPS, imported, load, solve

from cpgd.scenarios.files.errors import InputError


def test_program_with_a_constant_a_range_and_idle_rows():
    text = imported(MPS, "small.qps")
    cost, x, _ = solve(text)
    assert cost == pytest.approx(5.75)
    assert x["x"] == pytest.approx([1.5])
    (row,) = load(text)["constraints"]
    assert (row["name"], row["lower"], row["upper"]) == ("demand", 3, 4)


@pytest.mark.parametrize(
    "sense", ["NAME small\nOBJSENSE\n MAX", "OBJSENSE MAXIMIZE", "OBJSENSE\nMAX", "*SENSE:Maximize"]
)
def test_maximization_is_negated(sense):
    text = imported(MPS, "small.mps", ("NAME small", sense), ("x x 2", "x x -2"))
    assert solve(text)[0] == pytest.approx(-9)
    assert "negated" in text


@pytest.mark.parametrize(
    ("records", "lower", "upper"),
    [
        ("FR bound x", -math.inf, math.inf),
        ("MI x\n UP x -1", -math.inf, -1),
        ("LO bound x -1e30\n PL bound x", -math.inf, math.inf),
        ("FX bound x 2", 2, 2),
    ],
)
def test_bounds(records, lower, upper):
    box = load(imported(MPS, "small.mps", ("UP bound x 10", records)))["agents"][0]["set"]
    assert box["lower"] == {"each": [lower, 0]}
    assert box.get("upper", {"each": [math.inf] * 2}) == {"each": [upper, math.inf]}


@pytest.mark.parametrize(
    ("kind", "width", "sides"), [("E", 1, (3, 4)), ("E", -1, (2, 3)), ("L", -1, (2, 3))]
)
def test_ranges(kind, width, sides):
    changes = ("G demand", f"{kind} demand"), ("range demand 1", f"range demand {width}")
    (row,) = load(imported(MPS, "small.mps", *changes))["constraints"]
    assert (row["lower"], row["upper"]) == sides


def test_extreme_coefficients_survive():
    changes = ("-2 demand 1", "-2 demand 1D-15"), ("1 demand 1", "1e25 demand 1e18")
    scenario = load(imported(MPS, "small.mps", *changes, ("x x 2", "x x 1e-14")))
    assert scenario["constraints"][0]["A"] == [[1e-15, 1e18]]
    objective = scenario["agents"][0]["objective"]
    assert (objective["P"], objective["q"]) == ({"each": [1e-14, 0]}, {"each": [-2, 1e25]})


@pytest.mark.parametrize(
    ("name", "expected"),
    [(name, name) for name in ["no", "007", "#é", 'a"\\:{,', "*x", "RHS", "a\x7fb"]]
    + [("1..3", "1_3"), ("n" * 300, "n" * 190)],
)
def test_names_stay_text(name, expected):
    scenario = load(imported(MPS, "a\nb: c.mps", (" y ", f" {name} ")))
    assert scenario["agents"][0]["ids"] == scenario["constraints"][0]["members"] == ["x", expected]
    assert scenario["name"] == "a\nb: c"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" y cost", " m 'MARKER' 'INTORG'\n y cost", "line 11: column 'y' is integer"),
        ("UP bound x 10", "BV bound x", "line 17: column 'x' is binary"),
        ("UP bound", "SC bound", "line 17: column 'x' is semi-continuous"),
        ("x x 2", "x y 2", "line 19: the problem is not convex"),
        ("x x 2", "x x -2", "line 19: the problem is not convex"),
        ("QUADOBJ", "QCMATRIX demand", "line 18: quadratic constraints"),
        ("QUADOBJ", "QSECTION demand", "line 18: quadratic constraints"),
        ("QUADOBJ", "SOS", "line 18: special ordered sets"),
        ("ENDATA\n", "", "no ENDATA"),
        ("QUADOBJ", "ENDATA\nNAME small\nQUADOBJ", "line 18: more sections follow"),
        ("BOUNDS", "BOUND", "line 16: .*did you mean 'BOUNDS'"),
        ("x spare 9", "x sprae 9", "line 9: row 'sprae' is not in"),
        ("x spare 9", "x demand 9", "line 9: row 'demand' is given a second"),
        ("x spare 9", "x spare 1,5", "line 9: '1,5' is not a number"),
        ("x spare 9", "x spare", "line 9: a COLUMNS record"),
        ("bound x 10", "bound X 10", "line 17: column 'X' is not in .*did you mean 'x'"),
        ("UP bound x 10", "FR x 0", "line 17: column '0' is not in"),
        ("bound x 10", "bound x 10\n UP bound 4", "line 18: column 'bound' is not in"),
        ("bound x 10", "bound x -1", "line 17: no value of column 'x'"),
        ("rhs spare 7", "rhs empty -7", "line 6: row 'empty' can never hold"),
        ("rhs spare 7", "other empty 7", "line 13: 'other' starts a second set"),
    ],
)
def test_refused_programs(old, new, message):
    with pytest.raises(InputError, match=f"small.mps.*{message}"):
        imported(MPS, "small.mps", (old, new))


def test_missing_highspy_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "highspy", None)
    with pytest.raises(InputError, match=r'pip install "cpgd\[mps\]"'):
        imported(MPS, "small.mps")
