"""Solving again: the rounds that a warm start saves, and a step beside CVXPY with a warm OSQP."""

import re
import tempfile
import time
from collections.abc import Callable, Iterator
from statistics import median
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import yaml
from measure import HERE, compare, show
from one_process import imported

import cpgd

STEPS = 60
ACCURACY = 1e-5  # in the cost, relative, and in the constraints, over the size of x
Changes = dict[str, Any]


def _platoon() -> SimpleNamespace:
    """Return what the page on control defines."""
    page = (HERE.parent / "docs/control.md").read_text()
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], names := {})
    return SimpleNamespace(**names)


def _jitter(values: Any, random: np.random.Generator) -> np.ndarray:
    return np.asarray(values) * (1 + 0.01 * random.uniform(-1, 1, np.shape(values)))


def _tariff() -> np.ndarray:
    charging = yaml.safe_load((HERE.parent / "scenarios/charging.yaml").read_text())
    return np.array(charging["agents"][0]["objective"]["q"])


def warm() -> None:
    """The median rounds after a change of 1% in the data, from a warm start and a cold one."""
    random, p, tariff = np.random.default_rng(0), _platoon(), _tariff()
    with tempfile.TemporaryDirectory() as folder:
        grid = imported("case118_ieee", folder)
        buses = [c for c in yaml.safe_load(grid.read_text())["constraints"] if "bus" in c["name"]]
        demands = {f"constraints.{bus['name']}.equals": bus["equals"] for bus in buses}
        for name, scenario, data in [
            ("charging", cpgd.load("charging"), {"agents.0.objective.q": tariff}),
            ("the platoon", p.scenario, {"constraints.dynamics.equals.each": p.targets(p.states)}),
            ("case118_ieee", cpgd.load(grid), demands),
        ]:
            rounds = []
            with cpgd.Solver(scenario) as solver:
                solver.solve()
                for _ in range(21):
                    solver.update({key: _jitter(value, random) for key, value in data.items()})
                    rounds.append((solver.solve().rounds, cpgd.run(solver.scenario).rounds))
            hot, cold = map(median, zip(*rounds, strict=True))
            show(name, f"{hot:,} warm, {cold:,} cold")
            compare("warm / cold", hot / cold, most=1)


def _charging() -> tuple[cpgd.Scenario, cp.Problem, Iterator[tuple[Changes, Any]]]:
    data, tariff = HERE.parent / "scenarios/data", cp.Parameter(24)
    cars = np.genfromtxt(data / "charging-vehicles.csv", delimiter=",", names=True)
    plugs = np.genfromtxt(data / "charging-plugs.csv", delimiter=",", skip_header=1)[:, 1:]
    x = cp.Variable((10, 24))
    cost = cars["wear"] @ cp.sum(x**2, axis=1) / 2 + cp.sum(x @ tariff)
    rows = [x >= 0, x <= plugs, cp.sum(x, axis=1) == cars["energy"]]
    rows += [cp.sum(x[3 * n : 3 * n + 4], axis=0) <= cap for n, cap in enumerate([12, 11, 12])]
    random, base = np.random.default_rng(0), _tariff()
    prices = (_jitter(base, random) for _ in range(STEPS))
    steps = (({"agents.0.objective.q": q}, q) for q in prices)
    return cpgd.load("charging"), cp.Problem(cp.Minimize(cost), rows), steps


def _driving() -> tuple[cpgd.Scenario, cp.Problem, Iterator[tuple[Changes, Any]]]:
    """The closed loop, with a gust on every vehicle in every step."""
    p, random = _platoon(), np.random.default_rng(0)
    x, target = cp.Variable((6, 3 * p.STEPS)), cp.Parameter((6, 2 * p.STEPS))
    rows = [x @ p.DYNAMICS.T == target, x[:-1, 1::3] - x[1:, 1::3] >= p.GAP]
    rows += [sign * x[:, j::3] <= p.LIMIT[j] for j in (0, 2) for sign in (1, -1)]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - p.slots(6)) / 2), rows)

    def steps() -> Iterator[tuple[Changes, Any]]:
        states = p.states
        for _ in range(STEPS):
            yield {"constraints.dynamics.equals": {"each": p.targets(states)}}, p.targets(states)
            push = x.value[:, 0] + random.normal(0, 0.2, 6)
            states = states @ p.MOVE.T + np.outer(push, p.PUSH)

    return p.scenario, problem, steps()


def _error(problem: cp.Problem, x: np.ndarray, optimum: float) -> float:
    (variable,) = problem.variables()
    variable.value = x.reshape(variable.shape)
    violation = max(np.max(row.violation()) for row in problem.constraints) / np.abs(x).max()
    return max(abs(problem.objective.value / optimum - 1), violation)


def _peer(problem: cp.Problem, data: list[Any], optima: list[float]) -> tuple[float, float]:
    """Return the median step at the loosest tolerance that is accurate, and its largest error."""
    for eps in 10.0 ** -np.arange(3, 10):
        times, errors = [], []
        fresh = cp.Problem(problem.objective, problem.constraints)
        for value, optimum in zip(data, optima, strict=True):
            began = time.perf_counter()
            fresh.parameters()[0].value = value
            fresh.solve(cp.OSQP, warm_start=True, eps_abs=eps, eps_rel=eps)
            times.append(time.perf_counter() - began)
            errors.append(_error(fresh, fresh.variables()[0].value, optimum))
        if max(errors) <= ACCURACY:
            break
    return median(times), max(errors)


def _ours(
    scenario: cpgd.Scenario, changes: list[Changes], shift: int, error: Callable[..., float]
) -> tuple[float, float]:
    for tolerance in 10.0 ** -np.arange(3, 10):
        times, errors = [], []
        with cpgd.Solver(scenario.updated({"stop.tolerance": tolerance})) as solver:
            for number, change in enumerate(changes):
                began = time.perf_counter()
                if shift:
                    solver.shift(shift)
                solver.update(change)
                x = solver.solve().x
                times.append(time.perf_counter() - began)
                errors.append(error(number, x))
        if max(errors) <= ACCURACY:
            break
    return median(times), max(errors)


def _step(name: str, make: Callable[[], Any], shift: int) -> None:
    scenario, problem, steps = make()
    (parameter,), changes, data, optima = problem.parameters(), [], [], []
    for change, parameter.value in steps:
        optima.append(problem.solve(cp.CLARABEL))
        changes.append(change)
        data.append(parameter.value)

    def error(number: int, x: np.ndarray) -> float:
        parameter.value = data[number]
        return _error(problem, x, optima[number])

    turns = [_ours(scenario, changes, shift, error) + _peer(problem, data, optima) for _ in "123"]
    ours, our_error, theirs, their_error = map(median, zip(*turns, strict=True))
    show(name, f"{ours * 1e3:.2f} ms, error {our_error:.0e}")
    show("CVXPY with a warm OSQP", f"{theirs * 1e3:.2f} ms, error {their_error:.0e}")
    compare("cpgd / CVXPY", ours / theirs, most=1)


def _step_times(solver: cpgd.Solver, changes: list[Changes], shift: int) -> list[float]:
    times = []
    for change in changes:
        time.sleep(0.002)  # the plant's own time, in which the ranks fall asleep
        began = time.perf_counter()
        if shift:
            solver.shift(shift)
        solver.update(change)
        solver.solve()
        times.append(time.perf_counter() - began)
    return times


def ranks() -> None:
    """An update and a solve on 2 ranks, in turns with the same in one process."""
    for name, make, shift in ("charging", _charging, 0), ("the platoon", _driving, 3):
        scenario, problem, steps = make()
        (parameter,), changes = problem.parameters(), []
        for change, parameter.value in steps:
            problem.solve(cp.CLARABEL)
            changes.append(change)
        alone, spread = [], []
        with cpgd.Solver(scenario) as one, cpgd.Solver(scenario, ranks=2) as two:
            one.solve()
            two.solve()
            for _ in range(5):
                alone += _step_times(one, changes, shift)
                spread += _step_times(two, changes, shift)
        for level, percent in ("median", 50), ("90th percentile", 90):
            first, second = (1e3 * np.percentile(times, percent) for times in (alone, spread))
            show(f"{name}, {level}", f"{first:.2f} ms in one process, {second:.2f} ms on 2 ranks")
            compare("2 ranks / one process", second / first, most=2)


def step() -> None:
    """An update and a solve in one process, each at its loosest tolerance that is accurate."""
    _step("charging", _charging, 0)
    _step("the platoon", _driving, 3)
