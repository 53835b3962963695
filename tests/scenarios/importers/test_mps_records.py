"""The records of an MPS file: fixed format, comments, and misspelled names."""

import math
import re

import pytest
from conftest import CASES
from imported_scenarios import MPS, imported, load, solve

from cpgd.scenarios.files.errors import InputError
from cpgd.scenarios.importers import import_file


def test_fixed_format_names_may_hold_spaces():
    text = (
        "NAME\nROWS\n N  cost\n G  row 1\nCOLUMNS\n"
        "    my x      cost                2.   row 1               1.\n"
        "RHS\n              row 1               3.\nENDATA\n"
    )
    cost, x, _ = solve(imported(text, "fixed.mps"))
    assert (cost, list(x)) == (pytest.approx(6), ["my x"])


def test_the_case_with_a_dollar_comment():
    assert solve(import_file(CASES / "dollar_comment.mps"))[0] == pytest.approx(6)


def test_the_case_with_a_column_only_in_bounds():
    with pytest.warns(UserWarning, match="'spare' appears only under BOUNDS") as caught:
        text = import_file(CASES / "column_only_in_bounds.mps")
    assert caught[0].lineno == 10
    assert solve(text)[0] == pytest.approx(6)
    assert load(text)["agents"][0]["set"]["upper"] == {"each": [math.inf, 4]}


def test_a_column_only_in_bounds_may_continue_a_numbering_but_not_be_misspelled():
    named = " y ", " supply1 "
    with pytest.warns(UserWarning, match="'supply2'"):
        imported(MPS, "small.mps", named, ("bound x", "bound supply2"))
    with pytest.raises(InputError, match=r"line 17: .*did you mean 'supply1'"):
        imported(MPS, "small.mps", named, ("bound x", "bound suply1"))


@pytest.mark.parametrize("comment", ["$", "$ cost 5", "$note", "$ a long note, at $5 a word"])
def test_a_dollar_comment_may_end_any_line(comment):
    text = MPS.replace("\n", f" {comment}\n$ a line of its own\n")
    assert imported("$ title\n" + text, "small.mps") == imported(MPS, "small.mps")


@pytest.mark.parametrize("name", ["x", "demand", "cost", "rhs", "bound"])
@pytest.mark.parametrize("form", ["${}", "{}$1"])
def test_names_may_hold_dollars(name, form):
    text = re.sub(rf"(?<= ){name}\b", form.format(name), MPS).replace(" 10\n", " 10 $ note\n")
    assert solve(imported(text, "small.mps"))[0] == pytest.approx(5.75)


def test_a_misspelled_dollar_name_is_no_comment():
    with pytest.raises(InputError, match=r"line 8: row '\$demnd' is not in"):
        imported(MPS, "small.mps", ("demand", "$demand"), ("-2 $demand", "-2 $demnd"))


def test_fixed_format_has_comments_and_repeats_a_blank_name():
    text = (
        "NAME\nROWS\n N  cost      $ what we pay, in $ a day\n G  row 1\nCOLUMNS\n"
        "    x in $    cost                2.   $ a note that runs far beyond the last field\n"
        "              row 1               1.\n"
        "RHS\n              row 1               3.   $ note\nENDATA\n"
    )
    cost, x, _ = solve(imported(text, "fixed.mps"))
    assert (cost, list(x)) == (pytest.approx(6), ["x in $"])
