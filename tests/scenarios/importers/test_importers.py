"""Imported scenarios, solved by CVXPY straight from their YAML, without the simulator."""

import gzip
import math
import re
import sys

import cvxpy as cp
import numpy as np
import pytest
import yaml
from conftest import CASES, SHARED
from scipy import sparse

from cpgd.scenarios.files.errors import InputError
from cpgd.scenarios.importers import import_file

DATA = SHARED / "data"
needs_data = pytest.mark.skipif(
    not DATA.is_dir(), reason="the public test data is not in ../shared"
)


def load(text):
    return yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def solve(text):
    """Return the optimum, each agent's vector, and each equality's multiplier."""
    scenario = load(text)
    slots, size = {}, 0
    values = {"P": [], "q": [], "lower": [], "upper": []}
    constant = 0.0
    for block in scenario["agents"]:
        ids = block["ids"] if isinstance(block["ids"], list) else [block["ids"]]
        dim = block.get("dim", 1)
        for agent in ids:
            slots[agent], size = np.arange(size, size + dim), size + dim
        given = {"P": 0, "q": 0, "r": 0, "lower": -np.inf, "upper": np.inf}
        given |= block.get("objective", {}) | block.get("set", {})
        given = {key: x["each"] if isinstance(x, dict) else x for key, x in given.items()}
        for key, parts in values.items():
            parts.append(np.broadcast_to(given[key], len(ids) * dim))
        constant += np.broadcast_to(given["r"], len(ids)).sum()
    P, q, lower, upper = (np.concatenate(parts) for parts in values.values())

    entries, sides, names = [], [], []
    for block in scenario.get("constraints", []):
        parts = block.get("components", [0])
        parts = parts if isinstance(parts[0], list) else [parts] * len(block["members"])
        stacked = np.concatenate(
            [slots[m][c] for m, c in zip(block["members"], parts, strict=True)]
        )
        low = np.broadcast_to(block.get("equals", block.get("lower", -np.inf)), len(block["A"]))
        high = np.broadcast_to(block.get("equals", block.get("upper", np.inf)), len(block["A"]))
        for row, *side in zip(block["A"], low, high, strict=True):
            entries += [(a, len(sides), j) for a, j in zip(row, stacked, strict=True)]
            sides.append(side)
            names.append(block["name"])
    data, rows, columns = zip(*entries, strict=True)
    A = sparse.vstack(
        [sparse.csr_array((data, (rows, columns)), (len(sides), size)), sparse.eye(size)]
    )
    low, high = np.vstack([sides, np.column_stack([lower, upper])]).T
    equal = low == high
    above, below = np.isfinite(low) & ~equal, np.isfinite(high) & ~equal
    x, A = cp.Variable(size), A.tocsr()
    constraints = [A[equal] @ x == low[equal]] if equal.any() else []
    constraints.append(sparse.vstack([-A[above], A[below]]) @ x <= np.r_[-low[above], high[below]])
    problem = cp.Problem(cp.Minimize(P @ cp.square(x) / 2 + q @ x + constant), constraints)
    problem.solve(solver=cp.CLARABEL)
    if x.value is None:
        return problem.value, {}, {}
    equalities = [name for name, is_equal in zip(names, equal, strict=False) if is_equal]
    multipliers = dict(zip(equalities, constraints[0].dual_value, strict=False))
    return problem.value, {agent: x.value[slot] for agent, slot in slots.items()}, multipliers


@pytest.fixture
def imported(tmp_path):
    def run(text, name, *changes, **options):
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return import_file(tmp_path / name, **options)

    return run


@needs_data
@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("pglib/pglib_opf_case5_pjm.m", 17479.8969),
        ("pglib/pglib_opf_case14_ieee.m", 2051.52631),
        ("pglib/pglib_opf_case24_ieee_rts.m", 61001.2403),
        ("pglib/pglib_opf_case30_as.m", 767.6021),
        ("pglib/pglib_opf_case118_ieee.m", 93100.7299),
        ("pglib/pglib_opf_case300_ieee.m", 517851.075),
        ("pglib/pglib_opf_case14_ieee__sad.m", math.inf),
        ("qps/HS21.QPS", -99.96),
        ("qps/HS118.QPS", 664.82045),
        ("qps/LOTSCHD.QPS", 2398.4159),
        ("qps/QPCBLEND.QPS", -7.8425409e-3),
        ("qps/AUG3DCQP.QPS", 993.36215),
    ],
)
def test_public_problems_reach_their_published_optimum(name, optimum):
    assert solve(import_file(DATA / name))[0] == pytest.approx(optimum, rel=1e-6)


# Power costs 10 at bus 1 and 30 at bus 2, which needs 100 MW. The line carries at most 60.
LINE = "1 2 0 0.1 0 60 0 0 0 0 1 -360 360;"
CASE = f"""function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
  2 1 90 0 10 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
  1 0 0 0 0 1 100 1 200 0;
  2 0 0 0 0 1 100 1 150 0;
];
mpc.branch = [
  {LINE}
];
mpc.gencost = [
  2 0 0 3 0 10 0;
  2 0 0 3 0 30 0;
];
"""
MW_PER_DEGREE = 100 / 0.1 * math.pi / 180


def test_multipliers_are_the_bus_prices(imported):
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
def test_lines(imported, line, model, flow):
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
def test_buses_and_generators(imported, old, new, cost):
    assert solve(imported(CASE, "two.txt", (old, new)))[0] == pytest.approx(cost)


def test_each_island_gets_a_reference(imported):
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
def test_refused_cases(imported, old, new, message):
    with pytest.raises(InputError, match=f"two.m.*{message}"):
        imported(CASE, "two.m", (old, new))


# Minimize x² − 2x + y + 5, where 3 ≤ x + y ≤ 4, x ≤ 10, and both are at least 0.
MPS = """NAME small
ROWS
 N cost
 N spare
 G demand
 L empty
COLUMNS
 x cost -2 demand 1
 x spare 9
 y cost 1 demand 1
RHS
 rhs cost -5 demand 3
 rhs spare 7
RANGES
 range demand 1
BOUNDS
 UP bound x 10
QUADOBJ
 x x 2
ENDATA
"""


def test_program_with_a_constant_a_range_and_idle_rows(imported):
    text = imported(MPS, "small.qps")
    cost, x, _ = solve(text)
    assert cost == pytest.approx(5.75)
    assert x["x"] == pytest.approx([1.5])
    (row,) = load(text)["constraints"]
    assert (row["name"], row["lower"], row["upper"]) == ("demand", 3, 4)


@pytest.mark.parametrize(
    "sense", ["NAME small\nOBJSENSE\n MAX", "OBJSENSE MAXIMIZE", "OBJSENSE\nMAX", "*SENSE:Maximize"]
)
def test_maximization_is_negated(imported, sense):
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
def test_bounds(imported, records, lower, upper):
    box = load(imported(MPS, "small.mps", ("UP bound x 10", records)))["agents"][0]["set"]
    assert box["lower"] == {"each": [lower, 0]}
    assert box.get("upper", {"each": [math.inf] * 2}) == {"each": [upper, math.inf]}


@pytest.mark.parametrize(
    ("kind", "width", "sides"), [("E", 1, (3, 4)), ("E", -1, (2, 3)), ("L", -1, (2, 3))]
)
def test_ranges(imported, kind, width, sides):
    changes = ("G demand", f"{kind} demand"), ("range demand 1", f"range demand {width}")
    (row,) = load(imported(MPS, "small.mps", *changes))["constraints"]
    assert (row["lower"], row["upper"]) == sides


def test_extreme_coefficients_survive(imported):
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
def test_names_stay_text(imported, name, expected):
    scenario = load(imported(MPS, "a\nb: c.mps", (" y ", f" {name} ")))
    assert scenario["agents"][0]["ids"] == scenario["constraints"][0]["members"] == ["x", expected]
    assert scenario["name"] == "a\nb: c"


def test_fixed_format_names_may_hold_spaces(imported):
    text = (
        "NAME\nROWS\n N  cost\n G  row 1\nCOLUMNS\n"
        "    my x      cost                2.   row 1               1.\n"
        "RHS\n              row 1               3.\nENDATA\n"
    )
    cost, x, _ = solve(imported(text, "fixed.mps"))
    assert (cost, list(x)) == (pytest.approx(6), ["my x"])


@pytest.mark.parametrize("name", ["small.MPS.gz", "small"])
def test_packed_and_unnamed_files(tmp_path, name):
    (tmp_path / name).write_bytes(gzip.compress(MPS.encode("utf-16")))
    assert solve(import_file(tmp_path / name))[0] == pytest.approx(5.75)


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
def test_refused_programs(imported, old, new, message):
    with pytest.raises(InputError, match=f"small.mps.*{message}"):
        imported(MPS, "small.mps", (old, new))


@pytest.mark.parametrize(("text", "name"), [(CASE, "two.m"), (MPS, "small.mps")])
def test_a_file_cut_short_is_refused(imported, text, name):
    for end in range(0, len(text) - 2, 3):
        with pytest.raises(InputError, match=name):
            imported(text[:end], name)


def test_missing_highspy_says_what_to_install(imported, monkeypatch):
    monkeypatch.setitem(sys.modules, "highspy", None)
    with pytest.raises(InputError, match=r'pip install "cpgd\[mps\]"'):
        imported(MPS, "small.mps")


def test_other_formats_are_refused(imported):
    with pytest.raises(InputError, match="neither a MATPOWER case"):
        imported("Minimize\n x\nEnd\n", "small.lp")


def test_the_case_with_a_dollar_comment():
    assert solve(import_file(CASES / "dollar_comment.mps"))[0] == pytest.approx(6)


def test_the_case_with_a_column_only_in_bounds():
    with pytest.warns(UserWarning, match="'spare' appears only under BOUNDS") as caught:
        text = import_file(CASES / "column_only_in_bounds.mps")
    assert caught[0].lineno == 10
    assert solve(text)[0] == pytest.approx(6)
    assert load(text)["agents"][0]["set"]["upper"] == {"each": [math.inf, 4]}


def test_a_column_only_in_bounds_may_continue_a_numbering_but_not_be_misspelled(imported):
    named = " y ", " supply1 "
    with pytest.warns(UserWarning, match="'supply2'"):
        imported(MPS, "small.mps", named, ("bound x", "bound supply2"))
    with pytest.raises(InputError, match=r"line 17: .*did you mean 'supply1'"):
        imported(MPS, "small.mps", named, ("bound x", "bound suply1"))


@pytest.mark.parametrize("comment", ["$", "$ cost 5", "$note", "$ a long note, at $5 a word"])
def test_a_dollar_comment_may_end_any_line(imported, comment):
    text = MPS.replace("\n", f" {comment}\n$ a line of its own\n")
    assert imported("$ title\n" + text, "small.mps") == imported(MPS, "small.mps")


@pytest.mark.parametrize("name", ["x", "demand", "cost", "rhs", "bound"])
@pytest.mark.parametrize("form", ["${}", "{}$1"])
def test_names_may_hold_dollars(imported, name, form):
    text = re.sub(rf"(?<= ){name}\b", form.format(name), MPS).replace(" 10\n", " 10 $ note\n")
    assert solve(imported(text, "small.mps"))[0] == pytest.approx(5.75)


def test_a_misspelled_dollar_name_is_no_comment(imported):
    with pytest.raises(InputError, match=r"line 8: row '\$demnd' is not in"):
        imported(MPS, "small.mps", ("demand", "$demand"), ("-2 $demand", "-2 $demnd"))


def test_fixed_format_has_comments_and_repeats_a_blank_name(imported):
    text = (
        "NAME\nROWS\n N  cost      $ what we pay, in $ a day\n G  row 1\nCOLUMNS\n"
        "    x in $    cost                2.   $ a note that runs far beyond the last field\n"
        "              row 1               1.\n"
        "RHS\n              row 1               3.   $ note\nENDATA\n"
    )
    cost, x, _ = solve(imported(text, "fixed.mps"))
    assert (cost, list(x)) == (pytest.approx(6), ["x in $"])
