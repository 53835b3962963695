"""Each way to project onto an intersection keeps the sets' contract."""

from unittest.mock import Mock

import numpy as np
import pytest
from set_cases import Case, check_against_cvxpy, check_contract, entry, random_case, random_weights

from cpgd.agents.sets import conic_projection, curved, dykstra, joint, polyhedron


def over(kind, *columns, members=None):
    columns = np.array(columns or [4, 0, 5, 2, 1, 3])
    return kind, columns, members or len(columns)


# Each layout, with the projection that must take it.
LAYOUTS = {
    "side by side": ([over("ball", 3, 0), over("simplex", 1, 5, 2)], None),
    "affine": ([over("consensus", 0, 1, 4, 5, members=2), over("affine")], "AffineProjection"),
    "boxes": ([over("box", 0, 1, 2), over("box", 2, 3)], "_box_with_separate_rows"),
    "box, rows": ([over("box"), over("sum", members=3)], "_box_with_separate_rows"),
    "box, simplex": ([over("box"), over("simplex", 1, 2, 3)], "_box_with_separate_rows"),
    "polyhedron": ([over("box"), over("affine"), over("linear", 1, 2, 0)], "PolyhedronProjection"),
    "affine, ball": ([over("affine"), over("ball", 5, 1, 2)], "_ball_in_affine_set"),
    "affine, distance": ([over("affine"), over("distance", members=2)], "_ball_in_affine_set"),
    "box, ball": ([over("box", 0, 1, 2, 3, 4), over("ball", 5, 4, 2, 1)], "_box_with_ball"),
    "balls": ([over("ball", 0, 1, 2), over("ball"), over("simplex", 2, 3)], "curved_projector"),
    "box, distance": ([over("box"), over("distance", members=2)], "curved_projector"),
    "l1 balls": ([over("l1_ball", 3, 1, 2), over("l1_ball"), over("box")], "_with_magnitudes"),
    "l1 ball, ball": ([over("l1_ball", 3, 1, 2), over("ball")], "_with_magnitudes"),
    "user, box": ([over("python", 1, 2, 3), over("box")], "dykstra"),
    "user, several": ([over("affine"), over("python"), over("simplex", 0, 1, 2)], "dykstra"),
}


def spy_on(monkeypatch, name):
    homes = joint, polyhedron, curved, dykstra, conic_projection
    home = next(module for module in homes if hasattr(module, name))
    monkeypatch.setattr(home, name, spy := Mock(wraps=getattr(home, name)))
    return spy


@pytest.mark.parametrize("name", LAYOUTS)
def test_intersections_keep_the_contract(name, monkeypatch):
    layout, branch = LAYOUTS[name]
    spy = branch and spy_on(monkeypatch, branch)
    fallback = spy_on(monkeypatch, "conic_projector")
    for seed in range(2 if branch == "dykstra" else 8):
        case = random_case(np.random.default_rng(seed), layout, 6, shared=seed % 2)
        check_contract(case, seed, tolerance=1e-10 if branch == "dykstra" else 1e-12)
    assert (not spy or spy.called) and not fallback.called
    check_against_cvxpy(case, 0)


@pytest.mark.parametrize("name", ["polyhedron", "balls", "l1 ball, ball"])
def test_clarabel_takes_sets_too_large_for_dense_solvers(name, monkeypatch):
    case = random_case(np.random.default_rng(0), LAYOUTS[name][0], 6)
    v, weights = np.random.default_rng(1).uniform(0.1, 3, (2, 3, 6))
    exact = case.sets.projector(weights)(v)
    monkeypatch.setattr(joint, "DENSE_ENTRIES", 0)
    spy = spy_on(monkeypatch, "conic_projector")
    project = case.sets.projector(weights)
    assert project(v) == pytest.approx(exact, abs=1e-5) and spy.called
    v[0] = np.nan
    assert project(v)[1:] == pytest.approx(exact[1:], abs=1e-5)


@pytest.mark.parametrize(
    "other",
    [
        entry("box", lower=[3, 4, 0]),
        entry("sum", weights=[3, 4, 0], equals=25),
        entry("sum", weights=[3, 4, 0], lower=25),
        entry("ball", radius=5, center=[6, 8, 0]),
    ],
)
def test_sets_that_touch_in_one_point(other):
    case, random = Case([[entry("ball", radius=5), other]] * 8, 3), np.random.default_rng(0)
    z = case.sets.projector(random_weights(random, case))(9 * random.normal(size=(8, 3)))
    # Moving a tangent by ε opens a gap of width √ε, so half the digits are all there is.
    assert np.abs(z - [3, 4, 0]).max() < 1e-5


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize("name", LAYOUTS)
def test_projections_do_not_depend_on_units(name, scale):
    random = np.random.default_rng(3)
    case = random_case(random, LAYOUTS[name][0], 6)
    lengths = ("lower", "upper", "equals", "radius", "center", "offset", "total")
    rows = [
        [
            part | {key: scale * np.array(part[key]) for key in lengths if key in part}
            for part in row
        ]
        for row in case.rows
    ]
    v, weights = 2 * random.normal(size=(3, 6)), random_weights(random, case)
    scaled = Case(rows, 6).sets.projector(weights / scale)(scale * v)
    assert scaled / scale == pytest.approx(case.sets.projector(weights)(v), abs=1e-10)
