"""The logistic loss on extreme data."""

import numpy as np
from term_cases import settled_prox, term_of


def test_the_logistic_loss_does_not_overflow():
    term = term_of("logistic", 1, A=[[[1], [1]]], labels=[[1, -1]])
    assert term.value(np.array([[1e6]])) == 1e6 and term.gradient(np.array([[1e6]])) == 1


def test_the_logistic_prox_takes_features_in_any_units():
    random = np.random.default_rng(0)
    units = np.logspace(-2, 4, 6)
    matrix, labels = random.normal(size=(8, 30, 6)) * units, random.choice([-1, 1], (8, 30))
    term = term_of("logistic", 6, 8, A=matrix, labels=labels)
    v, weights = random.normal(size=(8, 6)), random.uniform(0.01, 1, (8, 6))
    x = settled_prox(term, v, weights, calls=6)
    assert np.abs((term.gradient(x) + weights * (x - v)) / units).max() < 1e-9
