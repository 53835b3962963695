"""Sets that are awkward or empty, alone or where they meet."""

import numpy as np
import pytest
from set_cases import CUBE, INF, Case, check_projection, entry, random_weights

from cpgd.agents.batch import Invalid

ROWS = np.array([[1.0, 2, 0], [0, 1, -1], [1, 3, -1]])  # the third is the sum of the others

UNITS = np.array([1e4, 1e-6, 1.0])

LEVEL = ROWS @ [0.2, 0.3, 0.1]

AWKWARD = {
    "redundant equalities": [entry("linear", A=ROWS, equals=LEVEL)],
    "scaled equalities": [entry("linear", A=ROWS * UNITS[:, None], equals=LEVEL * UNITS)],
    "scaled inequalities": [entry("linear", A=ROWS * UNITS[:, None], upper=LEVEL * UNITS)],
    "redundant in a box": [entry("linear", A=ROWS * UNITS[:, None], equals=LEVEL * UNITS), CUBE],
    "redundant in a ball": [entry("linear", A=ROWS, equals=LEVEL), entry("ball", radius=1)],
    "redundant in both": [entry("linear", A=ROWS, equals=LEVEL), entry("ball", radius=1.2), CUBE],
    "opposite rows": [entry("linear", A=[[1, 1, 0], [-1, -1, 0]], upper=[1, -1])],
    "narrow slabs": [entry("linear", A=ROWS, lower=LEVEL, upper=LEVEL + 1e-7)],
    "more rows than columns": [entry("linear", A=[*ROWS, *np.eye(3)], upper=0)],
    "a zero row": [entry("linear", A=[[0, 0, 0], [1, 1, 0]], equals=[0, 1])],
    "a zero inequality": [entry("linear", A=[[0, 0, 0], [1, 1, 0]], upper=[0, -1])],
    "only zero rows": [entry("linear", A=np.zeros((2, 3)), equals=0), CUBE],
    "zero rows in a ball": [entry("linear", A=np.zeros((2, 3)), equals=0), entry("ball", radius=1)],
    "a zero weight": [entry("sum", weights=[0, 1, -2], equals=1), entry("box", lower=0)],
    "only zero weights": [entry("sum", weights=[0, 0, 0], upper=1)],
    "uneven weights": [entry("sum", weights=UNITS, equals=5e3), CUBE],
    "infinite bounds": [entry("box", lower=[-INF, 0, -INF], upper=[INF, INF, 1])],
    "free rows": [entry("linear", A=ROWS, lower=[-INF, 0, -INF], upper=[INF, INF, -1])],
    "a free box with a ball": [entry("box", lower=-INF), entry("ball", radius=1)],
    "an orthant with a ball": [entry("box", lower=0), entry("ball", radius=1)],
    "a fixed component": [entry("box", lower=[0.5, 0, -1], upper=0.5), entry("ball", radius=0.6)],
    "a corner on a plane": [CUBE, entry("sum", equals=3)],
    "radius 0": [entry("ball", radius=0, center=[1, 2, 3])],
    "radius 0 in a box": [entry("ball", radius=0, center=[1, 0, 0.5]), CUBE],
    "radius 0 in a plane": [entry("ball", radius=0, center=[1, 0, 2]), entry("sum", equals=3)],
    "distance 0": [entry("distance", radius=0, columns=[2, 0]), entry("ball", radius=1)],
    "l1 radius 0": [entry("l1_ball", radius=0)],
    "l1 radius 0 in a box": [entry("l1_ball", radius=0), CUBE],
    "total 0": [entry("simplex", total=0)],
    "a simplex on a face": [entry("simplex", total=1), entry("l1_ball", radius=1)],
    "one ball twice": [entry("ball", radius=1), entry("ball", radius=1)],
    "a thin lens": [entry("ball", radius=1), entry("ball", radius=1, center=[1.999, 0, 0])],
    "a lone member": [entry("consensus", members=1), entry("ball", radius=1)],
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_sets(name):
    case = Case([AWKWARD[name]] * 8, 3)
    random = np.random.default_rng(0)
    for spread in (0, 1e-9, 1, 30, 1e6):
        v = spread * random.normal(size=(8, 3))
        check_projection(case, v, random_weights(random, case))


EMPTY = {
    "crossed bounds": [entry("box", lower=1, upper=0)],
    "infinite lower bound": [entry("box", lower=INF)],
    "negative radius": [entry("ball", radius=-1)],
    "negative total": [entry("simplex", total=-1)],
    "zero weights": [entry("sum", weights=[0, 0, 0], equals=1)],
    "zero row": [entry("linear", A=[[0, 0, 0], [1, 0, 0]], equals=1)],
    "zero inequality": [entry("linear", A=[[0, 0, 0], [1, 0, 0]], lower=1)],
    "equalities": [entry("linear", A=ROWS, equals=[1, 1, 2.001])],
    "scaled equalities": [entry("linear", A=ROWS * UNITS[:, None], equals=UNITS)],
    "inequalities": [entry("linear", A=ROWS, lower=[1, 1, -INF], upper=[INF, INF, 1.999])],
    "two boxes": [CUBE, entry("box", lower=2)],
    "two sums": [entry("sum", equals=1), entry("sum", equals=2)],
    "box, sum": [CUBE, entry("sum", lower=3.001)],
    "box, rows": [CUBE, entry("linear", A=ROWS, lower=4)],
    "box, ball": [entry("box", lower=1), entry("ball", radius=1.73)],
    "plane, ball": [entry("sum", equals=3), entry("ball", radius=1.73)],
    "two balls": [entry("ball", radius=1), entry("ball", radius=1, center=[2.001, 0, 0])],
    "simplex, l1 ball": [entry("simplex", total=1), entry("l1_ball", radius=0.999)],
    "box, user": [entry("box", lower=1), entry("python", radius=1.7)],
}


@pytest.mark.parametrize("name", EMPTY)
def test_empty_sets_are_refused(name):
    with pytest.raises(Invalid, match=r"empty|no point in common"):
        Case([EMPTY[name]], 3).sets.projector(np.ones((1, 3)))(np.zeros((1, 3)))


@pytest.mark.parametrize("other", [CUBE, entry("l1_ball", radius=3), entry("ball", radius=2)])
def test_a_refusal_names_the_empty_row(other):
    rows = [[entry("ball", radius=1, center=center), other] for center in (0, 1, 9, 0)]
    with pytest.raises(Invalid) as refusal:
        Case(rows, 3).sets.projector(np.ones((4, 3)))(np.zeros((4, 3)))
    assert refusal.value.row == 2
