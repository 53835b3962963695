"""The two methods that price rows, against their dense equations, and on real ranks."""

import json
from pathlib import Path

import numpy as np
import pytest

import cpgd

AGENTS = 5
EDGES = [(0, 1), (0, 2), (1, 2), (2, 3), (2, 4), (3, 4)]
CENTER = np.array([3.0, -1.0, 2.0, 4.0, 0.5])
WEIGHT = np.array([1.0, 2.0, 0.5, 1.5, 3.0])
START = np.array([1.0, 0.0, -1.0, 0.5, 2.0])
LOW, HIGH = -2.0, 2.5
A = np.array([[1.0, 2.0, 1.0, 0.0, 0.0], [0.0, 0.0, -1.0, 1.0, 2.0]])
INF = np.inf
# The rows' lower and upper bounds.
BOUNDS = {
    "equalities": ([1.0, 0.5], [1.0, 0.5]),
    "inequalities": ([-INF, -INF], [1.0, 9.0]),
    "mixed": ([6.0, -1.0], [INF, 0.5]),
}
STEPS = {"tracking_admm": 0.7, "dual_subgradient": "2/k"}


def problem(method, kind, **changes):
    constraints = []
    for row, lower, upper in zip(A, *BOUNDS[kind], strict=True):
        sides = {k: v for k, v in (("lower", lower), ("upper", upper)) if np.isfinite(v)}
        members = np.flatnonzero(row)
        constraints.append(
            {"type": "sum", "members": members.tolist(), "weights": row[members].tolist()}
            | ({"equals": lower} if lower == upper else sides)
        )
    each = {"center": {"each": CENTER.tolist()}, "weight": {"each": WEIGHT.tolist()}}
    block = {
        "ids": list(range(AGENTS)),
        "objective": {"type": "squared_distance"} | each,
        "set": {"type": "box", "lower": LOW, "upper": HIGH},
        "start": {"each": START.tolist()},
    }
    settings = {"method": {"name": method, "step": STEPS[method]}, "stop": {"iterations": 30}}
    return {"agents": [block], "constraints": constraints} | settings | changes


def mixing():
    """Half the identity and half Metropolis's matrix: doubly stochastic and semidefinite."""
    degree, matrix = np.bincount(np.ravel(EDGES)), np.zeros((AGENTS, AGENTS))
    for i, j in EDGES:
        matrix[i, j] = matrix[j, i] = 1 / (1 + max(degree[i], degree[j]))
    return (np.eye(AGENTS) + matrix + np.diag(1 - matrix.sum(axis=1))) / 2


def dense_tracking_admm(kind, iterations, c=0.7):
    """A bounded slack s_i, one more variable of agent i, turns each row into an equality."""
    lower, upper = np.array(BOUNDS[kind]) / AGENTS
    x = START
    s = np.clip(A.T * x[:, None], lower, upper)
    d, multipliers = A.T * x[:, None] - s, np.zeros((AGENTS, 2))
    for _ in range(iterations):
        delta, ell = mixing() @ d, mixing() @ multipliers
        used = A.T * x[:, None] - s
        # With the best slack put in, each agent's slope rises with x, so bisection finds its root.
        left, right = np.full(AGENTS, LOW), np.full(AGENTS, HIGH)
        for _ in range(60):
            x = (left + right) / 2
            s = np.clip(A.T * x[:, None] - used + delta + ell / c, lower, upper)
            pull = ell + c * (A.T * x[:, None] - s - used + delta)
            rising = WEIGHT * (x - CENTER) + (A.T * pull).sum(axis=1) > 0
            left, right = np.where(rising, left, x), np.where(rising, x, right)
        d = delta + A.T * x[:, None] - s - used
        multipliers = ell + c * d
    return x


def dense_dual_subgradient(kind, iterations):
    lower, upper = np.array(BOUNDS[kind]) / AGENTS
    multipliers, answers = np.zeros((AGENTS, 2)), []
    steps = 2 / np.arange(1, iterations + 1)
    for step in steps:
        ell = mixing() @ multipliers
        answers.append(np.clip(CENTER - (A.T * ell).sum(axis=1) / WEIGHT, LOW, HIGH))
        used = A.T * answers[-1][:, None]
        above, below = ell + step * (used - upper), ell + step * (used - lower)
        multipliers = np.maximum(above, 0) + np.minimum(below, 0)
    return np.average(answers, axis=0, weights=steps)


DENSE = {"tracking_admm": dense_tracking_admm, "dual_subgradient": dense_dual_subgradient}


@pytest.mark.parametrize("kind", BOUNDS)
@pytest.mark.parametrize("method", STEPS)
def test_iterates_follow_the_equations(method, kind):
    result = cpgd.run(cpgd.Scenario(**problem(method, kind)))
    for row in (0, 1, 9, 29):
        assert result.trajectories[row] == pytest.approx(DENSE[method](kind, row + 1), abs=1e-6)
    assert (result.rounds, result.messages) == (30, 30 * 2 * len(EDGES))
    vectors = 2 if method == "tracking_admm" else 1
    assert result.bytes == result.messages * 8 * len(A) * vectors


@pytest.mark.parametrize("method", STEPS)
def test_a_run_resumed_on_other_ranks_ends_as_an_unbroken_one(cli, method):
    Path("s.yaml").write_text(json.dumps(problem(method, "mixed")))
    cli("run", "s.yaml", "-n", 2, "--out", "out", "--set", "stop.iterations=13")
    assert cpgd.read_result("out").x == pytest.approx(DENSE[method]("mixed", 13), abs=1e-6)
    cli("resume", "out", "-n", 3, "--set", "stop.iterations=30")
    resumed, unbroken = cpgd.read_result("out"), cpgd.run("s.yaml")
    assert resumed.x == pytest.approx(unbroken.x, abs=1e-7)
    assert resumed.multipliers["value"] == pytest.approx(unbroken.multipliers["value"], abs=1e-7)
    assert (resumed.messages, resumed.bytes) == (unbroken.messages, unbroken.bytes)


@pytest.mark.parametrize("kind", BOUNDS)
def test_tracking_admm_converges_to_the_central_optimum(kind):
    scenario = cpgd.Scenario(**problem("tracking_admm", kind, stop={"tolerance": 1e-6}))
    result = cpgd.run(scenario, verify=True)
    assert result.status == "converged"
    assert result.verification["gap"] < 1e-5
    assert result.verification["distance"] < 1e-3


def test_prices_agree_with_hprs():
    rows = {"type": "linear", "members": "0..4", "A": (10 * A).tolist(), "upper": [10, 5]}
    total = {"type": "sum", "members": [0, 4], "lower": 2.5}
    changes = {"constraints": [rows, total], "stop": {"tolerance": 1e-7}}
    scenario = cpgd.Scenario(**problem("tracking_admm", "mixed", **changes))
    ours = cpgd.run(scenario.updated({"method.step": 0.05})).multipliers
    exact = cpgd.run(scenario.updated({"method": "hpr"})).multipliers
    assert ours["constraint"].tolist() == exact["constraint"].tolist()
    assert ours["value"] == pytest.approx(exact["value"], abs=1e-4)
    assert ours["value"].min() < 0 < ours["value"].max()


def charging(method, step, stop):
    changes = {"method": {"name": method, "step": step}, "stop": stop}
    return cpgd.run(cpgd.load("charging").updated(changes), verify=True)


def test_tracking_admm_reaches_the_optimum_of_charging():
    result = charging("tracking_admm", 0.01, {"tolerance": 1e-6})
    assert result.status == "converged"
    assert result.verification["gap"] < 1e-5
    assert result.violation < 1e-4


def test_dual_subgradient_approaches_the_optimum_of_charging():
    result = charging("dual_subgradient", {"scale": 0.01, "power": 0.51}, {"iterations": 3000})
    history, optimum = result.history, result.verification["objective"]
    errors = np.maximum(np.abs(history["objective"] / optimum - 1), history["violation"])
    early, later, last = errors[np.isin(history["iteration"], [30, 300, 3000])]
    assert last < later < early
    assert result.verification["gap"] < 0.01


def test_every_feeder_of_charging_binds():
    prices = cpgd.run("charging").multipliers
    for feeder in ("west feeder", "middle feeder", "east feeder"):
        assert prices["value"][prices["constraint"] == feeder].max() > 1e-3


@pytest.mark.parametrize("method", STEPS)
@pytest.mark.parametrize(
    ("constraint", "cause"),
    [
        ({"type": "sum", "members": [0, 1, 2], "equals": 1}, "connected network.* 3 parts"),
        ({"type": "ball", "members": "0..4", "radius": 1, "name": "disk"}, "linear.*disk"),
    ],
)
def test_an_unfit_problem_is_refused(method, constraint, cause):
    with pytest.raises(cpgd.InputError, match=f"{method} cannot take this problem.*{cause}"):
        cpgd.run(cpgd.Scenario(**problem(method, "mixed", constraints=[constraint])))


def test_an_unbounded_local_problem_names_its_agent():
    agents = [{"ids": "0..4", "objective": {"type": "quadratic", "q": 1}}]
    with pytest.raises(cpgd.RunError, match=r"agent '0'.*unbounded; bound it"):
        cpgd.run(cpgd.Scenario(**problem("dual_subgradient", "equalities", agents=agents)))
