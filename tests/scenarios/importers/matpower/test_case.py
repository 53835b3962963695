"""Sample cases, DC lines and damaged cases."""

import random
from pathlib import Path

import pytest
import yaml
from two_bus_case import CASES, DC_LINE, NEXT_LINE, imported, solved

import cpgd
from cpgd.scenarios.importers import import_file
from cpgd.scenarios.importers.matpower import read_case

DC_ROW = "1 2 1 0 0 0 0 1 1 -50 50 0 0 0 0 0 0;"


def dc_row(ends="1 2", status=1, limits="-50 50", losses="0 0"):
    return DC_ROW, f"{ends} {status} 0 0 0 0 1 1 {limits} 0 0 0 0 {losses};"


@pytest.mark.parametrize(
    ("name", "cost"), [("kilowatts", 100), ("piecewise", 700), ("dc_link", 1200)]
)
def test_sample_cases(name, cost):
    assert solved(import_file(CASES / f"{name}.m")).objective == pytest.approx(cost, rel=1e-5)


@pytest.mark.parametrize(
    ("row", "prices", "cost"),
    [
        (dc_row(losses="1 0.16"), "", 20 * (40 + 25)),
        (dc_row(limits="30 50", losses="1 0.1"), "", 20 * 64),
        (dc_row("2 1", limits="-Inf -30", losses="-2 -0.25"), "", 20 * (60 + 30 - 25.6)),
        (dc_row(), "2 0 0 2 3 7", 1200 + 3 * 20 + 7),
        (dc_row(), "1 0 0 3 0 0 30 -60 50 0", 1200 - 60),
    ],
)
def test_dc_lines(row, prices, cost):
    result = solved(imported(row, then=f"mpc.dclinecost = [{prices}];"))
    assert result.objective == pytest.approx(cost, rel=1e-5)


def test_a_dc_line_joins_islands_but_not_their_angles():
    text = imported(dc_row(limits="0 70"), ("0 1 -360", "0 0 -360"))
    scenario = yaml.safe_load(text)
    assert scenario["network"] == {"edges": [[1, 2]]}
    assert [agent["set"]["upper"][0] for agent in scenario["agents"]] == [0, 0]
    assert solved(text).objective == pytest.approx(1200, rel=1e-5)


def test_a_dc_line_out_of_service_is_left_out():
    assert imported(dc_row(status=0)) == imported((DC_ROW, ""))


@pytest.mark.parametrize(
    ("row", "then", "message"),
    [
        ((DC_ROW, "1 2 1"), "", f"{DC_LINE}: .* needs 17 numbers"),
        (dc_row("1 1"), "", f"{DC_LINE}: .* to itself"),
        (dc_row("1 9"), "", f"{DC_LINE}: bus 9 is not in"),
        (dc_row(limits="9 8"), "", f"{DC_LINE}: .* allows no flow"),
        (dc_row(losses="0 2"), "", f"{DC_LINE}: .* a fraction"),
        (dc_row(), "mpc.dclinecost = [2 0 0 0; 2 0 0 0]", f"{NEXT_LINE}: .* 2 rows for 1"),
        (dc_row(), "mpc.dclinecost = [2 0 0 4 1 0 0 0]", f"{NEXT_LINE}: DC line 1 .* not convex"),
    ],
)
def test_refused_dc_lines(row, then, message):
    with pytest.raises(cpgd.InputError, match=f"line {message}"):
        imported(row, then=then)


def test_a_damaged_case_is_imported_or_refused_by_name():
    text = (CASES / "kilowatts.m").read_text() + f"mpc.dcline = [{DC_ROW}];"
    pieces = [*"()[]:;,'^*/-.=~ 0\n²", "end", "[]", "Inf", "NaN", "1e308", "mpc", "mpc.bus", ""]
    generator, refusals = random.Random(0), 0
    for _ in range(1500):
        damaged = text
        for _ in range(generator.randint(1, 2)):
            at = generator.randrange(len(damaged))
            rest = damaged[at + generator.randrange(3) :]
            damaged = damaged[:at] + generator.choice(pieces) + rest
        try:
            assert read_case(Path("case.m"), damaged).buses
        except cpgd.InputError as error:
            assert str(error).startswith("case.m")
            refusals += 1
    assert 0 < refusals < 1500
