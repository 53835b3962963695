"""Batches of terms to test on."""

from pathlib import Path

import numpy as np
from random_problems import random_term

import cpgd
from cpgd.agents.batch import Batch
from cpgd.agents.objectives import build_term
from cpgd.scenarios.format.model import read_model

# A user's term, which the references know as the built-in logistic loss.
USER_LOSS = """
import numpy as np

class Loss:
    def __init__(self, A, labels):
        self.rows = np.array(A) * np.array(labels)[:, None]
        self.smoothness = np.linalg.norm(self.rows, 2) ** 2 / 4

    def value(self, x):
        return np.logaddexp(0, -self.rows @ x).sum()

    def gradient(self, x):
        return -self.rows.T @ np.exp(-np.logaddexp(0, self.rows @ x))
"""


KEPT = ("labels", "exponent")


def problem_of(**data):
    return read_model(cpgd.Scenario(**data)._document).problem


def sample_batch(kind, dim, seed, shared):
    """Return the entries of three agents, and the batch that holds them all."""
    random = np.random.default_rng(seed)
    first = random_term(random, "logistic" if kind == "python" else kind, dim)
    if "weight" in first and seed % 2 and kind != "l2":
        first["weight"] = random.uniform(0.5, 2, dim)
    given = {name: np.array(value) for name, value in first.items() if name != "type"}
    factors = [1, 1, 1] if shared else [1, 0.5, 1.7]
    entries = [first | {n: v * f for n, v in given.items() if n not in KEPT} for f in factors]
    written = given if shared else {n: {"each": [entry[n] for entry in entries]} for n in given}
    if kind == "python":
        Path("own.py").write_text(USER_LOSS)
        written = {"factory": "own.py:Loss", "args": written}
    agents = [{"ids": "1..3", "dim": dim, "objective": {"type": kind, **written}}]
    (batch,) = problem_of(agents=agents).terms
    return entries, batch


def sample(kind, dim, seed, shared):
    """Return the entries of three agents, and the term that holds them all."""
    entries, batch = sample_batch(kind, dim, seed, shared)
    return entries, build_term(batch)


def settled_prox(term, v, weights, calls=4):
    """An iterative prox improves on its guess, and the methods hand it the last answer."""
    x = np.ones(v.shape)
    for _ in range(1 if term.exact_prox else calls):
        x = term.prox(v, weights, x)
    return x


def term_of(kind, dim, count=1, **params):
    params = {name: np.array(value, float) for name, value in params.items()}
    return build_term(
        Batch(kind, np.arange(count * dim).reshape(-1, dim), np.arange(count), params)
    )
