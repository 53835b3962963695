"""The compiled round, held to the numpy one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from random_problems import coupled_problem, random_problem
from same_run import assert_same

import cpgd
from cpgd.agents.shard import meter
from cpgd.runner.cli import main


def both(scenario, monkeypatch):
    quick = cpgd.run(scenario, ranks=1)
    monkeypatch.setenv("CPGD_ROUND", "numpy")
    reference = cpgd.run(scenario, ranks=1)
    assert (quick.versions["round"], reference.versions["round"]) == ("compiled", "numpy")
    return quick, reference


@pytest.mark.parametrize("seed", range(40))
def test_hpr_agrees_on_random_problems(seed, monkeypatch):
    data = coupled_problem(seed) if seed % 4 == 0 else random_problem(seed)
    results = both(cpgd.Scenario(**data, stop={"iterations": 30}), monkeypatch)
    assert_same(*results, tolerance=1e-7)
    assert_allclose(*([*result.residuals.values()] for result in results), 1e-3, 1e-7)


@pytest.mark.parametrize("seed", range(16))
def test_the_history_agrees_where_iterates_are_measured_one_by_one(seed, monkeypatch):
    monkeypatch.setattr(meter, "MOST_AT_ONCE", 1)
    method = ("hpr", "cpgd")[seed % 2]  # only the second leaves its boxes
    data = random_problem(seed, smooth=True) | {"method": method, "stop": {"iterations": 12}}
    quick, reference = both(cpgd.Scenario(**data), monkeypatch)
    for name in ("objective", "penalty", "violation"):
        assert reference.history[name].any()
        assert_allclose(quick.history[name], reference.history[name], 1e-7, 1e-12)


@pytest.mark.parametrize("seed", range(24))
def test_cpgd_agrees_on_random_problems(seed, monkeypatch):
    method = {"name": ("cpgd", "acpgd")[seed % 2], "inner_rounds": 1 + seed % 3}
    data = random_problem(seed, smooth=True) | {"cliques": ("declared", "maximal")[seed % 8 > 5]}
    scenario = cpgd.Scenario(**data, method=method, stop={"iterations": 20})
    assert_same(*both(scenario, monkeypatch), tolerance=1e-9)


@pytest.mark.parametrize("length", [2, 3, 4, 7, 8, 33])
@pytest.mark.parametrize("rows", [1, 2])
def test_every_unrolled_size_agrees_through_changes_of_weights(rows, length, monkeypatch):
    random = np.random.default_rng(length)
    centers, matrices = random.normal(size=80), random.normal(size=(9, rows, length))
    wish = {"type": "squared_distance", "center": {"each": centers}}
    terms = [wish, {"type": "l1", "weight": 0.1}]
    groups = [random.permutation(80)[:length].tolist() for _ in range(9)]
    scenario = cpgd.Scenario(
        agents=[{"ids": range(80), "objective": terms, "set": {"type": "box", "upper": 5}}],
        constraints=[{"type": "linear", "groups": groups, "A": {"each": matrices}, "equals": 0.1}],
        stop={"iterations": 70},
    )
    assert_same(*both(scenario, monkeypatch), tolerance=1e-7)


@pytest.mark.parametrize("method", ["hpr", "cpgd"])
def test_entries_that_jump_about_a_large_buffer_agree(method, monkeypatch):
    random, count = np.random.default_rng(0), 70_000
    wish = {"type": "squared_distance", "center": {"each": random.normal(size=count)}}
    groups = np.concatenate([random.permutation(count).reshape(-1, 7) for _ in range(2)])
    scenario = cpgd.Scenario(
        agents=[{"ids": range(count), "objective": wish}],
        constraints=[{"type": "sum", "groups": groups, "upper": -1}],
        method=method,
        stop={"iterations": 60},
    )
    assert_same(*both(scenario, monkeypatch), tolerance=1e-7)


@pytest.mark.parametrize("method", ["hpr", "cpgd", "acpgd"])
@pytest.mark.parametrize("order", [("numpy", "compiled"), ("compiled", "numpy")])
def test_a_checkpoint_of_one_resumes_in_the_other(order, method, monkeypatch):
    scenario = cpgd.load("charging").updated({"method": method, "stop": {"iterations": 120}})
    unbroken = cpgd.run(scenario, ranks=1)
    monkeypatch.setenv("CPGD_ROUND", order[0])
    first = cpgd.run(scenario.updated({"stop.iterations": 57}), ranks=1, out="run")
    monkeypatch.setenv("CPGD_ROUND", order[1])
    assert main(["resume", "run", "-n", "1", "-q", "--set", "stop.iterations=120"]) == 0
    second = cpgd.read_result("run")
    assert (first.versions["round"], second.versions["round"]) == order
    assert_same(unbroken, second)
