"""The polynomial term, against numpy's polynomials and the condition that defines a prox."""

import numpy as np
import pytest

from cpgd.agents.batch import Batch, Invalid
from cpgd.agents.objectives import build_term

INF = np.inf
ARCH = [-1, 20, 0, 3, 7]  # Its curvature, 12x(10 − x), is 0 at both ends of [0, 10].
SHAPES = [
    (ARCH, 0, 10),
    ([1, 0, 0, 0], 0, INF),
    ([1, -4, 6, -4, 1], -INF, INF),
    ([1, *[0] * 39, 5], -INF, INF),
    ([2, 1], -1, 1),
    ([3], -INF, INF),
]


def polynomial(coefficients, lower, upper, shape=(1, 1)):
    given = {"coefficients": [coefficients], "lower": [lower], "upper": [upper]}
    params = {name: np.array(value, float) for name, value in given.items()}
    index = np.arange(np.prod(shape)).reshape(shape)
    return build_term(Batch("polynomial", index, np.arange(shape[0]), params))


def test_it_follows_its_tangents_beyond_the_ends():
    term, x = polynomial(ARCH, 0, 10, (3, 1)), np.array([[-2.0], [4], [11]])
    assert term.value(x) == pytest.approx([1, np.polyval(ARCH, 4), np.polyval(ARCH, 10) + 2003])
    assert term.gradient(x)[:, 0] == pytest.approx([3, np.polyval(np.polyder(ARCH), 4), 2003])
    assert (term.smoothness, term.convexity) == (pytest.approx([300]), [0])


@pytest.mark.parametrize("shape", SHAPES)
def test_the_prox_is_exact_at_any_scale_and_in_any_batch(shape):
    random = np.random.default_rng(0)
    v, guess = random.normal(size=(2, 500, 2)) * 10 ** random.uniform(-6, 9, (2, 500, 2))
    weights = 10 ** random.uniform(-6, 6, v.shape)
    term = polynomial(*shape, v.shape)
    x = term.prox(v, weights, guess)
    margin = 1e-9 * np.abs(x) + 1e-13 * np.abs(v)
    for side in (-1, 1):
        near = x + side * margin
        assert (side * (term.gradient(near) + weights * (near - v)) >= -1e-13).all()
    alone = polynomial(*shape, (1, 2)).prox(v[7:8], weights[7:8], guess[7:8])
    assert np.array_equal(alone, x[7:8])


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ((ARCH, 0, 10.001), "not convex"),
        (([1, 0, -1, 0, 0], -5, 5), "not convex"),
        (([1, 0, 0, 0], -INF, 5), "not convex"),
        (([-1, 0, 0], 0, 1), "not convex"),
        ((ARCH, 2, 1), "no value lies"),
        (([1e308, 0, 0, 0], 0, 1), "out of range"),
        (([1] * 102, 0, 1), "degree"),
    ],
)
def test_refused(shape, message):
    with pytest.raises(Invalid, match=message):
        polynomial(*shape)
