"""The cheap bound never exceeds the feasibility residual, or a run could miss its own end."""

import numpy as np
import pytest
from one_rank import method_of
from random_problems import coupled_problem, random_problem

import cpgd
from cpgd.agents.termination.statistics import SMALL, Sums, residual_lower_bound


def sums_and_feasibility(x, weights, displacements, first_size):
    """Follow the definitions. `displacements` has p − x, with a row for each set."""
    total_weight = len(displacements) * weights
    sums = Sums((weights * displacements**2).sum(), total_weight @ x**2, total_weight.sum())
    unit = total_weight**-0.5
    typical = max(np.sqrt(np.mean((x / unit) ** 2)), SMALL * first_size / unit.max())
    scales = np.minimum(typical * unit, 1) + SMALL * np.abs(x)
    return sums, (np.abs(displacements).sum(axis=0) / scales).max()


def test_the_bound_holds_over_many_magnitudes_and_is_nearly_reached():
    random, shares = np.random.default_rng(0), []
    for _ in range(1000):
        size, sets = random.integers(1, 6, 2)
        spread = random.choice([0, 1, 6])
        x, weights = 10 ** (
            random.uniform(-spread, spread, (2, size)) + random.uniform(-8, 8, (2, 1))
        )
        displacements = random.normal(size=(sets, size))
        first_size = random.choice([0, 10 ** random.uniform(-8, 8)])
        sums, feasibility = sums_and_feasibility(x, weights, displacements, first_size)
        shares.append(residual_lower_bound(sums, first_size) / feasibility)
    assert 0.99 < max(shares) <= 1 + 1e-12


@pytest.mark.parametrize("name", ["hpr", "dys", "async_admm"])
@pytest.mark.parametrize("seed", range(4))
def test_the_bound_holds_in_real_runs(seed, name):
    data = coupled_problem(seed) if seed == 0 else random_problem(seed)
    method = method_of(cpgd.Scenario(**data, method=name))
    method.iterate(1, 1, checked=True)
    first_size = method.report(opening=True).size
    for iteration in range(2, 8):
        method.iterate(iteration, iteration, checked=True)
        bound = residual_lower_bound(method.report(opening=False).sums, first_size)
        assert 0 < bound <= method.residuals(first_size).feasibility


def test_without_sums_or_without_an_error_the_bound_is_zero():
    assert residual_lower_bound(None, 1.0) == 0
    assert residual_lower_bound(Sums(0.0, 0.0, 1.0), 0.0) == 0


@pytest.mark.parametrize("name", ["primal_residual", "x"])
def test_the_bound_hides_no_nan(name):
    assert np.isnan(residual_lower_bound(Sums(1.0, 1.0, 1.0)._replace(**{name: np.nan}), 1.0))


def test_only_the_filled_sums_travel_and_zeros_among_them():
    assert Sums(1.0, 0.0, 3.0, 0.0).numbers() == [1.0, 0.0, 3.0, 0.0]
