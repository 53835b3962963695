"""The exponential and power cones, over wide ranges of values and weights.

Each component is held to its own size, |v_j| + |z_j|, however much larger the others are.
"""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cpgd.agents import compiled
from cpgd.agents.batch import Batch
from cpgd.agents.sets import build_set

TOLERANCE = 1e-12
FLOOR = 1e-55  # of a component's size, over the largest in its cone
COUNT = 1500
# The exponent of a power cone, or None for the exponential cone.
EXPONENTS = [None, 0.5, 0.3, 0.02, 0.999]
# The values and the weights lie within this many powers of ten on either side of 1.
SPREADS = [(0, 0), (3, 3), (12, 0), (1, 12), (12, 12)]


@pytest.fixture(params=["compiled", "numpy"])
def each_round(request, monkeypatch):
    monkeypatch.setenv("CPGD_ROUND", request.param)
    assert compiled.round_in_use() == request.param


def cones(exponent, count):
    kind = "exp_cone" if exponent is None else "power_cone"
    params = {} if exponent is None else {"exponent": np.array([exponent])}
    index = np.arange(3 * count).reshape(count, 3)
    return build_set(Batch(kind, index, np.arange(count), params, 1))


def project(exponent, v, weights):
    return cones(exponent, len(v)).projector(weights)(v)


def magnitudes(random, decades, shape):
    return 10 ** random.uniform(-decades, decades, shape)


def surface_and_normals(exponent, random, decades):
    """Return points of the curved surface, and an outward normal at each."""
    if exponent is None:
        rho = random.normal(size=COUNT) * 10 ** random.uniform(-decades, min(decades, 1.2), COUNT)
        rays = np.column_stack([rho, np.ones(COUNT), np.exp(rho)])
        normals = np.column_stack([np.ones(COUNT), 1 - rho, -np.exp(-rho)])
        return rays * magnitudes(random, decades, (COUNT, 1)), normals
    x, y = magnitudes(random, decades, (2, COUNT))
    height = x**exponent * y ** (1 - exponent) * random.choice([-1, 1], COUNT)
    normals = np.column_stack([-exponent / x, (exponent - 1) / y, 1 / height])
    return np.column_stack([x, y, height]), normals


def hard_points(exponent, value_decades, weight_decades):
    """Return points anywhere, on and near the boundaries of the cone and its polar, and on axes."""
    random = np.random.default_rng([value_decades, weight_decades])
    weights = magnitudes(random, weight_decades, (COUNT, 3))
    anywhere = random.normal(size=(COUNT, 3)) * magnitudes(random, value_decades, (COUNT, 3))
    surface, normals = surface_and_normals(exponent, random, value_decades)
    polar = normals / weights
    polar *= magnitudes(random, value_decades, (COUNT, 1)) / np.abs(polar).max(axis=1)[:, None]
    jitter = 1 + random.normal(size=(COUNT, 3)) * 10 ** random.uniform(-16, -2, (COUNT, 1))
    with_zeros = np.where(random.random((COUNT, 3)) < 0.4, 0, anywhere)
    round_numbers = random.choice([-2, -1, 0, 1, 2, np.e, 12, 224, 5e4, 2e5], (COUNT, 3))
    kinds = [anywhere, surface, polar, surface * jitter, polar * jitter, surface + polar]
    kinds += [with_zeros, round_numbers]
    v = np.array(kinds)[np.arange(COUNT) % len(kinds), np.arange(COUNT)]
    return v, weights


def allowance(v, z):
    size = np.abs(v) + np.abs(z)
    return TOLERANCE * (size + FLOOR * size.max(axis=1, keepdims=True))


def in_cone(exponent, z, slack):
    """Say whether some point within `slack` of z is in the cone."""
    if exponent is not None:
        x, y = (z + slack)[:, :2].T
        height = np.abs(z[:, 2]) - slack[:, 2]
        return (x >= 0) & (y >= 0) & (x**exponent * y ** (1 - exponent) >= height)
    x = z[:, 0] - slack[:, 0]
    y, height = (z + slack)[:, 1:].T
    lowest_y = z[:, 1] - slack[:, 1]
    on_face = (x <= 0) & (lowest_y <= 0) & (y >= 0) & (height >= 0)
    y = np.clip(x, lowest_y, y)  # y·exp(x/y) is least at y = x
    return on_face | ((y > 0) & (y * np.exp(x / y) <= height))


def in_polar(exponent, normal, slack):
    """The polar of each cone is a linear image of the cone itself."""
    if exponent is not None:
        factors = np.array([-1 / exponent, -1 / (1 - exponent), 1])
        return in_cone(exponent, normal * factors, slack * np.abs(factors))
    factors = np.array([1, 1, -np.e])
    return in_cone(None, normal[:, [1, 0, 2]] * factors, slack[:, [1, 0, 2]] * np.abs(factors))


def along_gradient(exponent, z, normal, slack):
    """Say whether one multiple of the surface's gradient at z fits all components of the normal."""
    x, y, height = z.T
    if exponent is None:
        rho = x / y
        gradient = np.column_stack([np.ones(len(z)), 1 - rho, -y / height])
        slack = slack.copy()  # 1 − ρ is known only as well as ρ
        slack[:, 1] += TOLERANCE * np.abs(rho) * (np.abs(normal[:, 0]) + slack[:, 0])
    else:
        gradient = np.column_stack([-exponent / x, (exponent - 1) / y, 1 / height])
    multiples = normal / gradient
    room = slack / np.abs(gradient)
    return np.nanmax(multiples - room, axis=1) <= np.nanmin(multiples + room, axis=1)


@pytest.mark.parametrize(("exponent", "spread"), list(product(EXPONENTS, SPREADS)), ids=str)
def test_projections_are_optimal(exponent, spread, each_round):
    v, weights = hard_points(exponent, *spread)
    z = project(exponent, v, weights)
    slack = allowance(v, z)
    normal = weights * (v - z)
    with np.errstate(all="ignore"):
        assert in_cone(exponent, z, slack).all()
        assert in_polar(exponent, normal, weights * slack).all()
        complementarity = np.abs((normal * z).sum(axis=1))
        assert (complementarity <= (weights * slack * np.abs(z)).sum(axis=1)).all()
        # That sum cannot see an error in a small component, but the normal's direction can.
        curved = (np.abs(z) > FLOOR * np.abs(v).max(axis=1, keepdims=True)).all(axis=1)
        assert curved.sum() > COUNT / 4
        assert along_gradient(exponent, z[curved], normal[curved], (weights * slack)[curved]).all()


@pytest.mark.parametrize(("exponent", "spread"), list(product(EXPONENTS, SPREADS)), ids=str)
def test_compiled_projections_agree_with_numpy(exponent, spread, monkeypatch):
    v, weights = hard_points(exponent, *spread)
    assert compiled.round_in_use() == "compiled"
    quick = project(exponent, v, weights)
    monkeypatch.setenv("CPGD_ROUND", "numpy")
    reference = project(exponent, v, weights)
    excess = np.abs(quick - reference) - allowance(v, reference)
    # Near the polar's boundary, the last digits of one component of v can decide another of z.
    # There the two may differ by as much as those digits move the reference.
    sensitive = np.flatnonzero(~(excess <= 0).all(axis=1))
    assert len(sensitive) < COUNT / 100
    for row in sensitive:
        nearby = v[row] * (1 + 1e-14 * np.vstack([np.eye(3), -np.eye(3)]))
        moved = project(exponent, nearby, np.tile(weights[row], (6, 1))) - reference[row]
        assert (excess[row] <= np.abs(moved).max(axis=0)).all()


@pytest.mark.parametrize("exponent", [None, 0.5, 0.3])
def test_a_compiled_projection_depends_on_its_own_input_alone(exponent):
    v, weights = hard_points(exponent, 3, 3)
    projector = cones(exponent, COUNT).projector(weights)
    projector(v[::-1])
    assert_array_equal(projector(v)[::-7], project(exponent, v[::-7], weights[::-7]))


@pytest.mark.parametrize("exponent", [None, 0.5, 0.3])
def test_extreme_input_gives_nan_only_where_it_is_not_finite(exponent, each_round):
    values = [0, 1, -1, 1e-310, -1e-310, 1e300, -1e300, np.inf, -np.inf, np.nan]
    v = np.array(list(product(values, repeat=3)))
    z = project(exponent, v, np.ones(v.shape))
    finite = np.isfinite(v).all(axis=1)
    assert np.isfinite(z[finite]).all()
    assert np.isnan(z[~finite]).all()


@pytest.mark.parametrize("exponent", [None, 0.5])
def test_a_wrong_number_of_points_is_refused(exponent):
    with pytest.raises(ValueError, match="shape"):
        cones(exponent, 2).projector(np.ones((2, 3)))(np.ones((3, 3)))
