"""An agent's prox, against CVXPY and a closed form."""

from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from own_algorithms import agents_of
from random_problems import cvxpy_minimum, cvxpy_set, cvxpy_term, random_problem


def test_the_prox_covers_all_own_terms_and_sets():
    for seed in range(12):
        data, random = random_problem(seed), np.random.default_rng(seed)
        for block, agent in zip(data["agents"], agents_of(data), strict=True):
            x, v = cp.Variable(agent.dim), random.normal(size=agent.dim)
            terms, sets = (np.ravel(block.get(key, [])) for key in ("objective", "set"))
            cost = sum(cvxpy_term(term, x) for term in terms)
            rules = [
                c for s in sets for c in cvxpy_set(s, [x[j : j + 1] for j in range(agent.dim)])
            ]
            cvxpy_minimum(cost + cp.sum_squares(x - v) / 1.4, rules)
            assert_allclose(agent.prox(v, 0.7), x.value, atol=1e-4)
            assert agent.value(x.value) == pytest.approx(cost.value)


def test_the_prox_of_a_users_term_over_a_set():
    Path("own.py").write_text(
        "class Square:\n  def value(self, x): return x @ x\n  def gradient(self, x): return 2 * x"
    )
    block = {"ids": "a", "dim": 2, "objective": {"type": "python", "factory": "own.py:Square"}}
    (agent,) = agents_of({"agents": [block | {"set": "simplex"}]})
    assert_allclose(agent.prox([2, 0], 1), [5 / 6, 1 / 6], atol=1e-9)
