"""The iterative prox, on terms that are hard for it."""

import numpy as np
import pytest
from term_cases import term_of

from cpgd.agents.objectives.descent import descend


def hard_gradient(name, random, rows=slice(None), count=12, dim=6):
    matrix = (random.normal(size=(count, 20, dim)) * np.logspace(-1, 3, dim))[rows]
    if name == "logistic":
        labels = np.sign(random.normal(size=(count, 20)))[rows]
        return term_of("logistic", dim, len(matrix), A=matrix, labels=labels).gradient
    if name == "quadratic":
        return lambda x: np.einsum("mrk,mr->mk", matrix, np.einsum("mrk,mk->mr", matrix, x) - 1)
    return {
        "quartic": lambda x: 100 * x**3,
        "exponential": lambda x: np.exp(5 * x),
        "nearly a kink": lambda x: x / np.sqrt(x**2 + 1e-6),
        "entropy": lambda x: np.log(x) + 1,
        "barrier": lambda x: np.where(x > 0, -1 / x, np.nan),
    }[name]


HARD = ["logistic", "quadratic", "quartic", "exponential", "nearly a kink", "entropy", "barrier"]


@pytest.mark.parametrize("stiffness", [1e-3, 1.0])
@pytest.mark.parametrize("name", HARD)
def test_descent_reaches_the_prox_of_hard_terms_row_by_row(name, stiffness):
    random = np.random.default_rng(1)
    v, weights = 3 * random.normal(size=(12, 6)), stiffness * random.uniform(0.1, 1, (12, 6))
    gradient = hard_gradient(name, np.random.default_rng(0))
    with np.errstate(all="ignore"):
        x = first = descend(gradient, v, weights, np.ones(v.shape))
        for _ in range(9):
            x = descend(gradient, v, weights, x)
        alone = hard_gradient(name, np.random.default_rng(0), slice(5, 6))
        assert np.array_equal(descend(alone, v[5:6], weights[5:6], np.ones((1, 6))), first[5:6])
    # Newton's step is the distance to the true prox, whatever the conditioning.
    nudges = 1e-6 * np.eye(6)[:, None] * x
    columns = [(gradient(x + h) - gradient(x)) / h.sum(axis=1, keepdims=True) for h in nudges]
    hessian = np.stack(columns, axis=2) + weights[:, None] * np.eye(6)
    step = np.linalg.solve(hessian, (gradient(x) + weights * (x - v))[:, :, None])
    # Rounding in the stiffest direction masks the slope in the softest.
    assert (np.abs(step).max(axis=(1, 2)) < 1e-9 + 1e-16 * np.linalg.cond(hessian)).all()
