"""Names that are nearly the same are reported, and stay different."""

import random
from pathlib import Path

import numpy as np
import pytest

import cpgd
from cpgd.scenarios.files.twins import FEW, near_twins, plain_form

TWINS = [
    ("north", "North", "north.", "(NORTH)", "north\u200b", "ｎｏｒｔｈ", "'north'", "_north"),
    ("north east", "north  east", "north\xa0east", "North-East", "north_east"),
    ("Zürich", "Zurich"),
    ("Straße", "STRASSE"),
    ("1", "1.0", "01", "1,00", "+1", "1.", "#1"),
    ("1000", "1e3", "1.00E+03"),
    ("0.05", ".050", "5e-2"),
]
DIFFERENT = ["-1", "10", "0.1", "1-23", "12-3", "A+", "A", "?", "!", "か", "が", "g1", "g10"]


@pytest.mark.parametrize("others", [0, 20 * FEW])
def test_twins_are_found_among_few_names_and_many(others):
    names = [f"bus {number}" for number in range(others)] + DIFFERENT
    names = np.array(names + [name for twins in TWINS for name in twins])
    assert [tuple(names[positions]) for positions in near_twins(names)] == TWINS


@pytest.mark.parametrize(("last", "twins"), [("5000", []), ("07", [[7, 2 * FEW]])])
def test_many_whole_numbers(last, twins):
    assert near_twins(np.array([*map(str, range(2 * FEW)), last])) == twins


def test_the_hash_of_many_names_loses_no_twin():
    draw = random.Random(0)
    names = sorted(
        {"".join(draw.choices("001aAeé., -(", k=draw.randint(1, 5))) for _ in range(9000)}
    )
    by_form = {}
    for position, name in enumerate(names):
        by_form.setdefault(plain_form(name), []).append(position)
    assert near_twins(np.array(names)) == [each for each in by_form.values() if len(each) > 1]


AGENTS = "agents: [{ids: 1..4, objective: {type: squared_distance, center: 1}}]\n"


@pytest.mark.parametrize("command", [["check"], ["run", "-n", "1"]])
def test_check_and_run_name_twin_areas(cli, command):
    Path("areas.csv").write_text("area,agent\nnorth,1\nnorth,2\n\nNorth,3\nnorth.,4\n")
    Path("a.yaml").write_text(AGENTS + "areas: {file: areas.csv}\n")
    shown = cli(*command, "a.yaml").stderr
    assert shown.count("areas.csv: these names are nearly the same") == 1
    assert "different areas: 'north' (line 2), 'North' (line 5) and 'north.' (line 6)" in shown


def test_twin_groups_stay_apart():
    Path("g.csv").write_text("group,agent\n1,1\n1.0,2\n1,3\n1.0,4\n")
    Path("a.yaml").write_text(
        AGENTS + "constraints: [{type: sum, groups: {file: g.csv}, equals: 1}]"
    )
    with pytest.warns(UserWarning, match=r"groups: '1' \(line 2\) and '1.0' \(line 3\)"):
        assert cpgd.run("a.yaml").x == pytest.approx([0.5] * 4, abs=1e-5)


def test_rows_left_out_for_a_twin_key():
    Path("d.csv").write_text("id,b\nann,1\nbob,2\nBob,3\neve,4\nEve,4\n")
    center = {"file": "d.csv", "column": "b", "key": "id"}
    agents = [{"ids": ["ann", "bob"], "objective": {"type": "squared_distance", "center": center}}]
    with pytest.warns(UserWarning, match=r"used: 'bob' \(line 3\) and 'Bob' \(line 4\)\. If"):
        assert cpgd.run(cpgd.Scenario(agents=agents)).x == pytest.approx([1, 2], abs=1e-5)


def test_twin_nodes_of_a_network_that_gives_the_ids():
    Path("e.txt").write_text("# from North\nnorth south\nsouth Northam\nsouth North\n")
    Path("a.yaml").write_text(AGENTS.replace("1..4", "{file: e.txt}"))
    with pytest.warns(UserWarning, match=r"agents: 'north' \(line 2\) and 'North' \(line 4\)"):
        cpgd.run("a.yaml")
