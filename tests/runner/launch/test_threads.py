"""A limit on threads holds for the central solver too."""

import os

import clarabel
import pytest

import cpgd
from cpgd.agents import conic


@pytest.mark.parametrize(
    ("variables", "threads"),
    [
        ({}, 0),
        ({"OMP_NUM_THREADS": "1"}, 1),
        ({"OMP_NUM_THREADS": "3,1"}, 3),
        ({"OMP_NUM_THREADS": "", "OPENBLAS_NUM_THREADS": "2"}, 2),
        ({"OMP_NUM_THREADS": "1", "RAYON_NUM_THREADS": "4"}, 4),
    ],
)
def test_clarabel_keeps_to_the_thread_limit(monkeypatch, variables, threads):
    for name in conic.THREAD_LIMITS:
        monkeypatch.delenv(name, raising=False)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    seen, real = set(), clarabel.DefaultSolver
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    monkeypatch.setattr(
        clarabel, "DefaultSolver", lambda *given: seen.add(given[-1].max_threads) or real(*given)
    )
    cpgd.run("bandwidth", verify=True)
    assert seen == {threads}
