"""What each term declares about itself is what it does."""

import numpy as np
import pytest
from term_cases import sample_batch

from cpgd.agents.conic import Program
from cpgd.agents.kinds import term_kind
from cpgd.agents.objectives import TERMS, build_term

DIM = 3
MIXABLE = [kind for kind in TERMS if TERMS[kind].mixable]


def batches_of(kind):
    return [sample_batch(kind, DIM, seed, shared=False)[1] for seed in range(6)]


def points(seed=0, low=0.1):
    return np.random.default_rng(seed).uniform(low, 3, (3, DIM))


def hessians(term, x):
    columns = [term.gradient(x + h) - term.gradient(x - h) for h in 1e-5 * np.eye(DIM)]
    return np.stack(columns, axis=1) / 2e-5


def is_diagonal(matrices):
    return np.allclose(matrices, matrices * np.eye(DIM), atol=1e-8)


def is_weighted_l1_norm(term):
    x = 100 * points(low=-3)
    weight = term.gradient(np.ones(x.shape))
    return np.allclose(term.value(x), (weight * np.abs(x)).sum(axis=1))


@pytest.mark.parametrize("kind", TERMS)
def test_the_shape_is_as_declared(kind):
    declared = TERMS[kind]
    terms = [build_term(batch) for batch in batches_of(kind)]
    assert declared.separable == all(is_diagonal(hessians(term, points())) for term in terms)
    assert declared.is_l1_norm == (not declared.has_domain and all(map(is_weighted_l1_norm, terms)))
    for term in terms:
        assert declared.has_domain == (term.floor is not None)
        if declared.has_domain:
            at_floor = term.value(term.floor + np.zeros((3, DIM)))
            assert declared.finite_at_floor == np.isfinite(at_floor).all()
        else:
            assert np.isfinite(term.value(-points())).all()
        if declared.scale_free:  # another unit only adds a constant
            gains = [
                term.value(term.floor + 7 * x) - term.value(term.floor + x)
                for x in (points(0), points(1))
            ]
            assert gains[0] == pytest.approx(gains[1])


@pytest.mark.parametrize("kind", TERMS)
def test_what_the_choice_of_a_method_asks_is_true(kind):
    declared = TERMS[kind]
    for batch in batches_of(kind):
        term = build_term(batch)
        assert term_kind(batch) is declared
        assert declared.is_smooth(batch) == term.smooth
        assert declared.user_code == ("factory" in batch.params)
        assert declared.solver_readable == term.describe(Program(batch.index.size), batch.index)
        if declared.amendable:
            assert term.smooth == declared.smooth and not declared.has_domain
            assert not declared.needs_smoothness_constant
        if term.smooth and np.isinf(term.smoothness).any():
            assert declared.needs_smoothness_constant


@pytest.mark.parametrize("kind", MIXABLE)
def test_a_mixable_term_knows_its_hessian(kind):
    declared = TERMS[kind]
    for batch in batches_of(kind):
        found = hessians(build_term(batch), np.zeros((3, DIM)))  # where a loss bends the most
        assert declared.hessian_bound(batch) + 0 * found == pytest.approx(found, abs=1e-7)
        assert declared.has_dense_hessian(batch) != is_diagonal(found)
        assert declared.fits_data == ("A" in batch.params)
        sparse_hessian = "P" in declared.parameters and declared.parameters["P"].sparse
        assert declared.couples_by_pattern == sparse_hessian


@pytest.mark.parametrize("kind", MIXABLE)
def test_a_mixable_term_can_be_composed_with_a_matrix(kind):
    matrix = np.random.default_rng(0).normal(size=(3, DIM, DIM))
    u = points()
    for batch in batches_of(kind):
        composed = build_term(TERMS[kind].composed(batch, matrix))
        x = np.einsum("mjk,mk->mj", matrix, u)
        assert composed.value(u) == pytest.approx(build_term(batch).value(x))
