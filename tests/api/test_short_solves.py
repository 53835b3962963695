"""A solver's short solves, against one long run and against optima in closed form."""

import runpy

import numpy as np
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose

import cpgd

pytestmark = pytest.mark.filterwarnings("ignore:.* has no guarantee")

CENTERS = np.array([[1.0, 0, 2], [2, 1, 5], [3, -2, 1], [10, 5, 0]])
EXACT = ["hpr", "dys", "async_admm"]
FOR_CONSENSUS = ["cpgd", "acpgd", "dgd", "extra", "nids", "gradient_tracking", "consensus_admm"]
FOR_COUPLING = ["pgd", "apgd", "tracking_admm", "dual_subgradient", "rsdd", "dual_consensus_admm"]
METHODS = EXACT + FOR_CONSENSUS + FOR_COUPLING
INEXACT = {"cpgd", "acpgd", "dgd", "dual_subgradient", "rsdd"}  # their steps leave a bias
STEPS = {"acpgd": 0.01, "dual_subgradient": {"scale": 2, "power": 0.6}}
LOSSY = {"loss": 0.3, "delay": 2, "sleep": 0.1}


def ring(method, **more):
    """Four agents agree on their vectors, or else their vectors add up to 4."""
    wish = {"type": "squared_distance", "center": {"each": CENTERS}}
    constraint = {"type": "consensus", "groups": "edges"}
    if method in FOR_COUPLING:
        constraint = {"type": "sum", "members": range(4), "equals": 4, "relay": True}
    scenario = cpgd.Scenario(
        agents=[{"ids": range(4), "dim": 3, "objective": wish}],
        network={"generator": "ring"},
        constraints=[constraint],
        method={"name": method, "step": STEPS.get(method, "auto")},
    )
    return scenario.updated(more)


def optimum(method, centers, total=4):
    if method in FOR_COUPLING:
        return (centers - centers.mean(axis=0) + total / 4).ravel()
    return np.tile(centers.mean(axis=0), 4)


def error(result, method, centers, total=4):
    return np.abs(result.x - optimum(method, centers, total)).max()


def allowed_error(scenario, method, iterations, centers, total=4):
    """A step that leaves a bias may leave a little more than in a cold run of that length."""
    if method not in INEXACT:
        return 0.02
    cold = cpgd.run(scenario.updated({"stop": {"iterations": iterations}}))
    return 1.25 * error(cold, method, centers, total)


def repeat(solver, solves, rounds):
    return [solver.solve(rounds=rounds) for _ in range(solves)]


def assert_adds_up(scenario, solves, rounds, ranks=1):
    """Short solves make the iterates of one run, and share out its counts."""
    scenario = scenario.updated({"stop": {"iterations": 1000}})
    with cpgd.Solver(scenario, ranks=ranks) as solver:
        results = repeat(solver, solves, rounds)
    iterations = sum(result.iterations for result in results)
    whole = cpgd.run(scenario.updated({"stop.iterations": iterations}))
    assert_allclose(results[-1].x, whole.x, rtol=0, atol=1e-9)
    for count in ("rounds", "messages", "bytes"):
        assert sum(getattr(result, count) for result in results) == getattr(whole, count)
    if whole.links:
        assert sum(result.links["lost"] for result in results) == whole.links["lost"] > 0
    return results


def test_few_rounds_a_step(capsys):
    runpy.run_path(ROOT / "tests/cases/few_rounds_a_step.py")
    printed = capsys.readouterr().out.replace("[", " ").replace("]", " ")
    assert_allclose(np.array(printed.split(), float), [4] * 8, atol=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_they_make_the_iterates_of_one_run(method):
    results = assert_adds_up(ring(method), solves=25, rounds=1)
    assert {result.iterations for result in results} == {1}


@pytest.mark.parametrize("method", EXACT)
def test_restarts_and_adaptation_go_on(method):
    assert_adds_up(cpgd.load("charging").updated({"method": method}), solves=45, rounds=2)


@pytest.mark.parametrize(
    ("method", "links"),
    [
        ("cpgd", LOSSY | {"noise": 0.01}),
        ("async_admm", LOSSY | {"outages": [{"agent": 1, "from": 5, "until": 12}]}),
        ("dual_subgradient", LOSSY),
        ("dgd", LOSSY),
        ("hpr", {"loss": 0.3, "on_loss": "retransmit"}),
    ],
)
def test_link_faults_go_on(method, links):
    assert_adds_up(ring(method, links=links), solves=15, rounds=2)


def test_waiting_goes_on():
    with cpgd.Solver(ring("extra", links={"loss": 0.3, "on_loss": "wait"})) as solver:
        results = repeat(solver, 30, rounds=1)
    assert len({result.rounds for result in results}) > 2 and results[-1].rounds < 15
    assert_allclose(results[-1].x, cpgd.run(ring("extra", stop={"iterations": 30})).x)


@pytest.mark.parametrize("method", [*EXACT, "cpgd", "tracking_admm"])
def test_they_add_up_without_a_coordinator(method):
    scenario = ring(method, **{"method.coordination": "neighbors"})
    assert_adds_up(scenario, solves=45, rounds=2)
    with cpgd.Solver(scenario) as solver:
        solver.solve(rounds=2)
        for step in range(1, 61):
            centers = CENTERS + min(step, 20) / 20
            solver.update({"agents.0.objective.center.each": centers})
            result = solver.solve(rounds=2)
        assert error(result, method, centers) < allowed_error(solver.scenario, method, 20, centers)


def test_they_add_up_on_several_ranks():
    with cpgd.Solver(ring("hpr"), ranks=3) as many, cpgd.Solver(ring("hpr")) as one:
        for method in ("hpr", "async_admm", "acpgd", "gradient_tracking", "consensus_admm"):
            links = None if method == "hpr" else {"loss": 0.2, "delay": 1}
            for solver in (many, one):
                solver.update({"method": {"name": method}, "links": links})
                repeat(solver, 6, rounds=2)
                solver.update({"agents.0.objective.center.each": CENTERS + len(method)})
                repeat(solver, 6, rounds=2)
                solver.shift(1)
            assert_allclose(many.solve(rounds=2).x, one.solve(rounds=2).x, atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_they_reach_the_optimum_after_an_update(method):
    centers = CENTERS[::-1] * [1, -1, 2] + 3
    changes = {"agents.0.objective.center.each": centers, "agents.0.objective.weight": 3}
    if method in FOR_COUPLING:
        changes["constraints.0.equals"] = 12
    with cpgd.Solver(ring(method, stop={"iterations": 300})) as solver:
        solver.solve()
        solver.update(changes)
        result = repeat(solver, 75, rounds=4)[-1]
        allowed = allowed_error(solver.scenario, method, 300, centers, total=12)
    assert error(result, method, centers, total=12) < allowed


@pytest.mark.parametrize("method", METHODS)
def test_they_track_numbers_that_move_at_every_step(method):
    with cpgd.Solver(ring(method, stop={"iterations": 1000})) as solver:
        for step in range(80):
            centers = CENTERS + step * 0.005 * np.arange(4)[:, None]
            solver.update({"agents.0.objective.center.each": centers})
            result = solver.solve(rounds=2)
        # While the numbers move, a diminishing step stays that of iteration 20.
        allowed = allowed_error(solver.scenario, method, 20, centers)
    assert result.rounds <= 2
    assert error(result, method, centers) < allowed + 0.03


@pytest.mark.parametrize("method", sorted(set(METHODS) - INEXACT))
def test_a_shift_keeps_what_short_solves_have_gained(method):
    """The horizon is filled with its last step, so the optimum comes to rest."""
    centers = CENTERS
    with cpgd.Solver(ring(method, stop={"iterations": 1000})) as solver:
        for _ in range(70):
            result = solver.solve(rounds=2)
            solver.shift(1)
            centers = centers[:, [1, 2, 2]]
            solver.update({"agents.0.objective.center.each": centers})
    assert_allclose(result.x, optimum(method, centers), atol=0.01)


@pytest.mark.parametrize("method", [*EXACT, "tracking_admm", "gradient_tracking"])
def test_no_verdict_rests_on_earlier_numbers(method):
    with cpgd.Solver(ring(method, stop={"tolerance": 1e-6})) as solver:
        solver.update({"agents.0.objective.center.each": 1e6 * CENTERS})
        solver.solve()
        solver.update({"agents.0.objective.center.each": CENTERS})
        results = [*repeat(solver, 3, rounds=2), solver.solve()]
    assert [result.status for result in results] == ["iteration_limit"] * 3 + ["converged"]
    assert_allclose(results[-1].x, optimum(method, CENTERS), atol=5e-3)


def test_they_come_to_see_that_a_problem_is_infeasible():
    floor = {"type": "box", "members": [0], "lower": 0}
    cap = {"type": "box", "members": [2], "upper": 9}
    with cpgd.Solver(ring("hpr", **{"constraints.floor": floor, "constraints.cap": cap})) as solver:
        solver.solve()
        solver.update({"constraints.cap.upper": -1})
        assert any(solver.solve(rounds=5).status == "infeasible" for _ in range(200))
        solver.update({"constraints.cap.upper": 1})
        assert any(solver.solve(rounds=5).status == "converged" for _ in range(200))


@pytest.mark.parametrize("method", ["hpr", "async_admm"])
@pytest.mark.parametrize("rounds", [2, None])
def test_they_recover_from_a_conflict_that_got_no_verdict(method, rounds):
    floor = {"type": "box", "members": [0], "lower": 0}
    cap = {"type": "box", "members": [2], "upper": -1}
    with cpgd.Solver(
        ring(method, **{"constraints.floor": floor, "constraints.cap": cap})
    ) as solver:
        assert repeat(solver, 20, rounds=8)[-1].status == "iteration_limit"
        solver.update({"constraints.cap.upper": 1.5})
        result = repeat(solver, 150 if rounds else 1, rounds)[-1]
    assert_allclose(result.x, [1.5, 1, 1.5] * 4, atol=1e-2)


def test_an_update_carries_nothing_over_a_link_that_is_down():
    outage = {"agent": 3, "from": 1}
    scenario = ring("async_admm", links={"outages": [outage]}, stop={"iterations": 100})
    found = []
    for cut_off_center in (10, 20):
        with cpgd.Solver(scenario.updated({"method.step": 1})) as solver:
            for step in range(10):
                centers = CENTERS + step
                centers[3] = cut_off_center
                solver.update({"agents.0.objective.center.each": centers})
                result = solver.solve(rounds=2)
        found.append(result.x[:9])
        assert result.outlook["cut_off"]
    assert_allclose(*found)


class Witness:
    """Shows in x how often it was called, its k, a draw, its step, and what its agent sees."""

    def __init__(self, agent, step, offset=0, unknown=None):
        self.agent, self.step, self.x = agent, step, agent.start.copy()
        self.gradient, self.coupling, self.rng = agent.gradient, agent.coupling, agent.rng
        self.calls = iter(range(1 + offset, 1000))  # which no checkpoint could store

    def send(self, k):
        return None

    def receive(self, k, inbox):
        zero = np.zeros(7)
        seen = -self.gradient(zero)[0], self.agent.prox(zero, 1e9)[0], self.coupling.upper[0]
        self.x = np.array([next(self.calls), k, self.rng.random(), self.step(k), *seen])


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_class_keeps_its_state_and_sees_the_new_numbers(ranks):
    wish, box = {"type": "squared_distance", "center": 5}, {"type": "box", "upper": 4}
    args = {"unknown": np.array([1, np.nan])}  # a NaN differs from itself, yet is no change
    scenario = cpgd.Scenario(
        agents=[{"ids": ["a", "b"], "dim": 7, "objective": wish, "set": box}],
        constraints=[{"type": "sum", "members": ["a", "b"], "upper": 6}],
        method={"name": "python", "factory": Witness, "step": "1/k", "args": args},
    )
    draws = [cpgd.run(scenario.updated({"stop.iterations": k}))["a"][2] for k in (1, 30, 31)]
    with cpgd.Solver(scenario, ranks=ranks) as solver:
        result = repeat(solver, 15, rounds=2)[-1]
        assert_allclose(result["a"], [30, 30, draws[1], 1 / 30, 5, 4, 3])
        assert result.history["gradients"][-1] == 4
        numbers = {"agents.0.objective.center": 8, "agents.0.set.upper": 7}
        solver.update(numbers | {"constraints.0.upper": 2})
        assert_allclose(solver.solve(rounds=1)["a"], [31, 31, draws[2], 1, 8, 7, 1])
        assert_allclose(solver.solve(rounds=1, warm_start=False)["a"][:3], [1, 1, draws[0]])
        solver.update({"method.args": {"offset": 100}})
        assert_allclose(solver.solve(rounds=1)["a"][:2], [101, 1])
        solver.update({"agents.0.ids": ["a", "b", "c"], "constraints.0.members": ["a", "b", "c"]})
        assert_allclose(solver.solve(rounds=1)["a"][:2], [101, 1])


def test_a_shift_moves_the_x_of_a_class():
    class Idle:
        def __init__(self, agent):
            self.x = np.arange(3.0)

        def send(self, k):
            return None

        def receive(self, k, inbox):
            pass

    scenario = ring("hpr").updated({"method": {"name": "python", "factory": Idle}})
    with cpgd.Solver(scenario) as solver:
        solver.solve(rounds=1)
        solver.shift(1)
        assert solver.solve(rounds=1).x.tolist() == [1, 2, 2] * 4
        solver.solve(rounds=1, warm_start=False)
        solver.shift(1)
        solver.shift(1)
        assert solver.solve(rounds=1).x.tolist() == [2, 2, 2] * 4
