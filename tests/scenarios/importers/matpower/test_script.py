"""The statements that may follow a case's tables."""

import pytest
from two_bus_case import NEXT_LINE, demand_after

import cpgd


@pytest.mark.parametrize(
    ("statements", "demand"),
    [
        ("mpc.bus(:, 3) = 7;", 7),
        ("mpc.bus(2, [3 5]) = [9 -2];", 7),
        ("a = 9; mpc.bus(2, 3:2:5) = [a (2)];", 11),
        ("mpc.bus(:, 3) = [1, 2];", 2),
        ("mpc.bus(:, 3) = mpc.bus(:, 3) .* [1; 2];", 120),
        ("old = mpc.bus(:, 3); mpc.bus(:, 3) = 0; mpc.bus(:, 5) = old / 2;", 30),
        ("define_constants; mpc.bus(2, PD) = mpc.gen(1, PMAX) + COST + ANGMIN;", 117),
        ("[~, ~, ~, ~, ~, ~, P] = idx_bus(); mpc.bus(2, P) = 1;", 1),
        ("[a b c d e f g h i j k l] = idx_brch; mpc.bus(2, 3) = l;", 14),
        ("[a b c d e f g h i j k] = idx_gen; mpc.bus(2, 3) = k;", 22),
        ("[a b c d] = idx_cost; mpc.bus(2, 3) = 10 * b + c;", 21),
        ("mpc.baseMVA = 50/4; mpc.bus(2, 3) = mpc.baseMVA;", 12.5),
        ("k = 2; mpc.bus = [1 3 0 0 0 0 1 1 0; 2 1 12/sqrt(4) -1 k + 1 0 1 1 0];", 9),
        ("note = 'feeder'; when = datestr(now); mpc.extra.size = numel(note);", 60),
        ("return\nmpc.bus(2, 3) = 0;", 60),
        ("function mpc = unused(mpc)\nmpc.bus(2, 3) = 0;", 60),
    ],
)
def test_statements(statements, demand):
    assert demand_after(statements) == pytest.approx(demand)


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        ("if 0, mpc.bus(2, 3) = 0; end", "only assignments"),
        ("eval('x = 1')", "only assignments"),
        ("mpc = ext2int(mpc)", "only assignments"),
        ("[x, mpc.bus] = deal(1, 2)", "only assignments"),
        ("mpc.bus(:, 3) += 1", "not expected"),
        ("mpc.bus(2, :) = []", "do not fit"),
        ("mpc.bus(3, 3) = 1", "no row 3"),
        ("mpc.bus(1, 1.5) = 1", "no column 1.5"),
        ("mpc.bus(3) = 1", "both a row and a column"),
        ("mpc.bus(:, PD) = 1", "'PD' is neither"),
        ("mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 4)", "matrix algebra"),
        ("mpc.bus(:, 3) = [1 2] + [1 2 3]", "differ in size"),
        ("mpc.bus(:, 3) = [1 2; 3]", "do not fit together"),
        ("x = 1; x(1) = 2; mpc.baseMVA = x", f"'x' comes from line {NEXT_LINE}"),
        ("x = rand(1); y = x; mpc.baseMVA = y", "'rand' is neither"),
        ("[a b c d e f g h] = idx_cost", "only 7 values"),
        ("mpc.baseMVA = 1 / 0", "infinite"),
        ("mpc.baseMVA = 9^9^9^9", "infinite"),
        ("mpc.baseMVA = sqrt(-1)", "complex"),
        ("mpc.baseMVA = (-8)^(1/3)", "complex"),
        ("mpc.baseMVA = 2i", "'i' is not expected"),
        ("mpc.baseMVA = 2^-1^2", "needs parentheses"),
        ("mpc.baseMVA = 1 +", "cut short"),
        ("mpc.baseMVA = -1e308:1e308", "the limit"),
        ("x = 1:1000;" + "x = [x x];" * 60 + "mpc.baseMVA = x", "the limit"),
        ("mpc.baseMVA = " + "(" * 2000 + "1" + ")" * 2000, "32 deep"),
        ("mpc.baseMVA = [" + "1" * 200_000 + "x]", "10,000 characters"),
    ],
    ids=lambda text: text[:40],
)
def test_refused_statements(statements, message):
    with pytest.raises(cpgd.InputError, match=f"line {NEXT_LINE}: .*{message}"):
        demand_after(statements)
