"""Version 1 cases and block comments. Bus 2 needs 100 MW, at 10 $/MWh from afar or 50 at home."""

from pathlib import Path

import pytest
from conftest import CASES

import cpgd
from cpgd.scenarios.importers import import_file
from cpgd.scenarios.importers.matpower import read_case

STRUCT = (CASES / "solved_version_1.m").read_text()
OUTPUTS = "[baseMVA, bus, gen, branch, areas, gencost]"
MATRICES = STRUCT.replace("mpc.", "").replace("mpc =", f"{OUTPUTS} =") + "areas = [1 1];\n"
LIMIT = "mpc.branch(1, 6) = 20;"


def cost_of(text, name="case.m"):
    Path(name).write_text(text)
    Path("case.yaml").write_text(import_file(Path(name)))
    return cpgd.run("case.yaml").objective


def line_of(text):
    return read_case(Path("case.m"), text).lines[0]


@pytest.mark.parametrize(
    ("text", "cost"),
    [
        ((CASES / "nested_comment.m").read_text(), 1000),
        (STRUCT, 1000),
        (STRUCT + "mpc.version = '1';", 1000),
        (STRUCT.replace("-3 2 3 -2", "100 2 -100 -2 0 0"), 1000),
        (MATRICES, 1000),
        (MATRICES.replace("areas, ", ""), 1000),
        (MATRICES.replace(f" {OUTPUTS}", "[baseMVA bus gen ...\n branch areas gencost]"), 1000),
        (MATRICES.replace("branch", "lines").replace("gencost", "prices"), 1000),
        (MATRICES + "branch(1, 6) = bus(2, 3) / baseMVA * 20;", 200 + 4000),
        (MATRICES + "mpc.branch(1, 6) = 20;", 1000),
    ],
)
def test_the_cost_of_each_form(text, cost):
    assert cost_of(text) == pytest.approx(cost, rel=1e-5)


def test_separate_matrices_are_told_by_their_content():
    assert cost_of(MATRICES, "case.txt") == pytest.approx(1000, rel=1e-5)


@pytest.mark.parametrize(
    "text", [STRUCT + "mpc.version = '2';", STRUCT.replace("200 0", "200 0" + " 0" * 11)]
)
def test_version_2_has_angle_limits(text):
    assert line_of(text).angle_limits == (-3, 2)


def test_likely_angle_limits_in_version_1_give_a_warning():
    with pytest.warns(UserWarning, match="columns 12 and 13 of mpc.branch are ignored"):
        line_of(STRUCT.replace("-3 2 3 -2", "-3 2"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MATRICES.replace(", areas, gencost]", "]"), "has no gencost; an optimal power flow"),
        (MATRICES.replace("200 0", "200 0" + " 0" * 15), "line 5: .* gen has 25 columns"),
        (MATRICES + "[bus, gen] = deal(1, 2);", "line 9: .* cannot be run"),
        (MATRICES + "bus(3, 1) = 1;", ": bus has no row 3"),
        (STRUCT + "%{\n%{\n%}\n%}\nif x", "line 12: "),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(cpgd.InputError, match=message):
        line_of(text)


@pytest.mark.parametrize(
    ("lines", "runs"),
    [
        (["%{", "%{", "%{", "%}", "%}", LIMIT, "%}"], False),
        (["%{", "  %{\t", "it's [", " %} ", "%{", "%}", LIMIT, "%}"], False),
        (["%{", "%} is not alone", LIMIT, "%}"], False),
        (["#{", "#{", "#}", LIMIT, "#}"], False),
        (["%{", "%{", "%}", LIMIT], False),
        (["%{", "%{", "%}", "%}", LIMIT], True),
        (["%{", "%{ is not alone", "%}", LIMIT], True),
        (["%{ is not alone", LIMIT, "%}"], True),
        (["%}", "%{", "%}", LIMIT], True),
        (["mpc.branch(1, 6) = ...", "%{", "5", "%}", "20;"], True),
    ],
)
def test_block_comments(lines, runs):
    assert (line_of(STRUCT + "\n".join(lines)).rating == 20) == runs
