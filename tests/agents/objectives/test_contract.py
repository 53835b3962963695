"""One contract for every objective term, against CVXPY and finite differences."""

import cvxpy as cp
import numpy as np
import pytest
from random_problems import cvxpy_minimum, cvxpy_term
from term_cases import sample, settled_prox, term_of

from cpgd.agents.batch import Invalid
from cpgd.agents.objectives import TERMS


@pytest.mark.parametrize("shared", [False, True], ids=["per_row", "shared"])
@pytest.mark.parametrize("kind", TERMS)
def test_every_term_keeps_the_contract(kind, shared):
    for seed, dim in enumerate([1, 2, 3, 4, 4]):
        entries, term = sample(kind, dim, seed, shared)
        random = np.random.default_rng(seed)
        x, y = random.uniform(0.1 if kind in ("log_utility", "entropy") else -3, 3, (2, 3, dim))
        expected = [cvxpy_term(e, cp.Constant(at)).value for e, at in zip(entries, x, strict=True)]
        assert term.value(x) == pytest.approx(np.ravel(expected), rel=1e-12, abs=1e-13)
        differences = [(term.value(x + h) - term.value(x - h)) / 2e-6 for h in 1e-6 * np.eye(dim)]
        assert term.gradient(x) == pytest.approx(np.transpose(differences), abs=1e-7)
        assert (term.slope(x, np.ones(x.shape)) >= np.abs(term.gradient(x)) - 1e-12).all()

        change, length = term.gradient(x) - term.gradient(y), np.linalg.norm(x - y, axis=1)
        assert (np.linalg.norm(change, axis=1) <= term.smoothness * length + 1e-12).all()
        assert ((change * (x - y)).sum(axis=1) >= term.convexity * length**2 - 1e-12).all()
        assert term.smooth == np.isfinite(term.smoothness).all() or kind == "power"
        if term.diagonal is not None:
            assert term.gradient(x) == pytest.approx(term.diagonal[0] * x + term.diagonal[1])

        v, weights = 3 * random.normal(size=x.shape), 10 ** random.uniform(-1, 1, x.shape)
        z, variable = settled_prox(term, v, weights), cp.Variable(dim)
        spring = weights[2] @ cp.square(variable - v[2]) / 2
        assert cvxpy_minimum(cvxpy_term(entries[2], variable) + spring, [])[0] == "optimal"
        assert z[2] == pytest.approx(variable.value, abs=1e-4)
        imbalance = term.gradient(z) + weights * (z - v)
        at_kink = z == 0
        if kind in ("l2", "piecewise_linear"):
            at_kink = np.abs(term.gradient(z + 1e-9) - term.gradient(z - 1e-9)) > 1e-3
        assert imbalance[~at_kink] == pytest.approx(0, abs=1e-11)


@pytest.mark.parametrize("kind", ["squared_distance", "quadratic", "least_squares", "logistic"])
def test_constants_are_the_hessians_extreme_eigenvalues(kind):
    for seed in range(6):
        _, term = sample(kind, 3, seed, shared=False)
        origin = np.zeros((3, 3))  # where the logistic loss bends the most
        columns = [term.gradient(origin + h) - term.gradient(origin - h) for h in 1e-5 * np.eye(3)]
        spectrum = np.linalg.eigvalsh(np.stack(columns, axis=1) / 2e-5)
        assert term.smoothness == pytest.approx(spectrum[:, -1], rel=1e-7)
        least = np.zeros(3) if kind == "logistic" else spectrum[:, 0]
        assert term.convexity + np.zeros(3) == pytest.approx(least, abs=1e-7)


@pytest.mark.parametrize(
    ("kind", "params"),
    [
        ("quadratic", {"P": [[[1, 2], [2, 1]]], "q": [[0, 0]], "r": [0]}),
        ("quadratic", {"P": [[[1, 4], [0, 1]]], "q": [[0, 0]], "r": [0]}),
        ("quadratic", {"P": [[1e9, -1e-9]], "q": [[0, 0]], "r": [0]}),
        ("squared_distance", {"center": [[0, 0]], "weight": [-1]}),
        ("l1", {"weight": [-1]}),
    ],
)
def test_terms_that_are_not_convex_are_refused(kind, params):
    with pytest.raises(Invalid, match="not convex"):
        term_of(kind, 2, **params)
