"""The paper's lemma, proposition and theorems, on seeded random graphs."""

import re

import networkx as nx
import numpy as np
import pytest
from random_problems import SHARED_SETS, cvxpy_solution, random_set, random_term

import cpgd
from cpgd.agents.shard.blocks import cliques_of
from cpgd.agents.shard.meter import Meter
from cpgd.agents.shard.objective import Objective
from cpgd.agents.shard.projection import CliqueProjection
from cpgd.comm.transport.exchange import Exchange, Halo
from cpgd.scenarios.format.guarantee import constants, guarantee, step_warnings
from cpgd.scenarios.format.model import read_model

GRAPHS = {f"random {seed}": nx.gnp_random_graph(7, 0.5, seed) for seed in range(4)} | {
    "isolated": nx.disjoint_union(nx.diamond_graph(), nx.empty_graph(2)),
    "disconnected": nx.disjoint_union(nx.bull_graph(), nx.path_graph(3)),
    "single": nx.empty_graph(1),
}
DIM = 2
every_graph = pytest.mark.parametrize("name", GRAPHS)
both_modes = pytest.mark.parametrize("mode", ["declared", "maximal"])


def problem_on(graph, seed, affine=False):
    """Put sets on parts of the graph's cliques. Return the scenario's keys, and a point of D."""
    random = np.random.default_rng(seed)
    anchor = np.tile(random.uniform(0.2, 1.5, DIM), (len(graph), 1))
    agents, constraints = [], []
    for node in graph:
        kinds = "squared_distance", str(random.choice(["least_squares", "logistic", "huber"]))
        agent = {"ids": node, "dim": DIM, "start": 3 * random.normal(size=DIM)}
        agent["objective"] = [random_term(random, kind, DIM) for kind in kinds]
        if not affine and (node == 0 or random.random() < 0.3):
            agent["set"] = random_set(random, random.choice(["box", "ball"]), anchor[node, :, None])
        agents.append(agent)
    for clique in sorted(map(sorted, nx.find_cliques(graph))):
        if len(clique) > 1 and random.random() < 0.85:
            kind = str(random.choice(SHARED_SETS))
            count = 2 if kind == "distance" else random.integers(2, len(clique) + 1)
            members = random.permutation(clique)[:count]
            row = random.normal(size=(1, count * DIM))
            plane = {"type": "linear", "A": row, "equals": row @ anchor[members].ravel()}
            entry = plane if affine else random_set(random, kind, anchor[members])
            constraints.append(entry | {"members": members.tolist()})
    network = {"network": graph} if graph.number_of_edges() else {}
    return {"agents": agents, "constraints": constraints, **network}, anchor.ravel()


def model_of(data, **settings):
    return read_model(cpgd.Scenario(**data, **settings)._document)


def operator(data, mode):
    """Return T, and a function that gives the violation and V."""
    model = model_of(data, cliques=mode, method="cpgd")
    batches, size = model.plan.cover.cliques + model.plan.cover.own_sets, model.problem.size
    held = sum((np.bincount(b.index.ravel(), minlength=size) for b in batches), np.zeros(size))
    projection = CliqueProjection(cliques_of(batches), 1 / np.maximum(held, 1), size)
    exchange = Exchange(Halo(size, size, [], []), 1)
    meter = Meter(Objective([], size), projection, exchange)

    def measure(x):
        exchange.share(x[:, None])
        measures = meter()
        return measures.violation[0], measures.penalty[0]

    return lambda x: projection(x, np.empty(size)), measure


@both_modes
@every_graph
def test_lemma_1_and_proposition_1(name, mode):
    data, inside = problem_on(GRAPHS[name], list(GRAPHS).index(name))
    project, measure = operator(data, mode)
    random, norm = np.random.default_rng(0), np.linalg.norm
    assert project(inside) == pytest.approx(inside, abs=1e-13)  # b
    for spread in (0.01, 1, 3, 100):
        x = inside + 4 * random.normal(size=len(inside))
        y = x + spread * random.normal(size=len(inside))
        assert norm(project(x) - project(y)) <= norm(x - y) * (1 + 1e-11)  # a
        if measure(y)[0] > 0:
            assert norm(project(y) - y) > 0  # b
            assert norm(project(y) - inside) < norm(y - inside)  # c
        step = 1e-5 * random.normal(size=len(x))
        rise = (measure(x + step)[1] - measure(x - step)[1]) / 2
        assert rise == pytest.approx((x - project(x)) @ step, abs=1e-11)  # T = I − ∇V
    for _ in range(300):
        for _ in range(20):
            x = project(x)
        if measure(x)[0] < 1e-8:
            break
    assert measure(x)[0] < 1e-8  # d


def dense_operator(data, graph, mode):
    """Return T and V for affine sets, straight from the paper's definitions."""
    size, constraints = DIM * len(graph), data["constraints"]
    if mode == "maximal":
        cliques = [
            (clique, [c for c in constraints if set(c["members"]) <= set(clique)])
            for clique in nx.find_cliques(graph)
        ]
    else:
        cliques = [(c["members"], [c]) for c in constraints]
        cliques += [([i], []) for i in graph if not any(i in members for members, _ in cliques)]
    pick = np.eye(size).reshape(len(graph), DIM, size)
    masks = [pick[members].sum(axis=(0, 1)) for members, _ in cliques]
    counts = sum(masks)

    def moves(x):
        for _, held in cliques:
            if held:
                rows = np.vstack([c["A"] @ pick[c["members"]].reshape(-1, size) for c in held])
                excess = rows @ x - np.concatenate([c["equals"] for c in held])
                yield counts * (rows.T @ np.linalg.solve(rows * counts @ rows.T, excess))

    return (
        lambda x: x - sum(moves(x)) / counts,
        lambda x: sum(move @ (move / counts) for move in moves(x)) / 2,
    )


@both_modes
@every_graph
def test_a_run_applies_the_papers_operator(name, mode):
    data, _ = problem_on(GRAPHS[name], 1, affine=True)
    project, penalty = dense_operator(data, GRAPHS[name], mode)
    for agent in data["agents"]:
        agent["objective"] = {"type": "squared_distance", "center": 2}
    method = {"name": "cpgd", "step": "0.5/k", "inner_rounds": 2}
    result = cpgd.run(cpgd.Scenario(**data, cliques=mode, method=method, stop={"iterations": 3}))
    x = np.concatenate([agent["start"] for agent in data["agents"]])
    for k in (1, 2, 3):
        x = project(project(x - 0.5 / k * (x - 2)))
    assert result.x == pytest.approx(x, abs=1e-12)
    assert result.history["penalty"][-1] == pytest.approx(penalty(x), abs=1e-12)


@both_modes
@every_graph
def test_the_bounds_of_theorems_1c_and_2_hold_at_every_iteration(name, mode):
    data, _ = problem_on(GRAPHS[name], 10 + list(GRAPHS).index(name))
    _, optimum, best = cvxpy_solution(data)
    square = ((np.concatenate([agent["start"] for agent in data["agents"]]) - best) ** 2).sum()
    longest, k = 1 / constants(model_of(data)).smoothness, np.arange(1, 41)
    for t in (longest, longest / 30):
        for method, bound in (("cpgd", square / (2 * t * k)), ("acpgd", 2 * square / (t * k**2))):
            settings = {"method": {"name": method, "step": t}, "stop": {"iterations": len(k)}}
            scenario = cpgd.Scenario(**data, **settings, cliques=mode, record={"every": 1})
            history = cpgd.run(scenario).history
            assert np.array_equal(history["iteration"][-len(k) :], k)
            gap = (history["objective"] + history["penalty"] / t)[-len(k) :] - optimum
            assert (gap <= bound).all()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("ours", "central"), [("cpgd", "pgd"), ("acpgd", "apgd")])
def test_cpgd_equals_pgd_on_a_complete_graph(ours, central, seed):
    data, _ = problem_on(nx.complete_graph(4), seed)

    def trajectory(name):
        settings = {"method": {"name": name, "step": 0.1}, "stop": {"iterations": 15}}
        record = {"every": 1, "trajectories": True}
        scenario = cpgd.Scenario(**data, **settings, cliques="maximal", record=record)
        return cpgd.run(scenario).trajectories

    assert trajectory(ours) == pytest.approx(trajectory(central), abs=1e-12)


STRONG = {"objective": {"type": "squared_distance", "center": 0, "weight": 4}}
FLAT = {"objective": {"type": "huber", "center": 0, "delta": 1}}
BOXED = FLAT | {"set": {"type": "box", "lower": 0, "upper": 1}}


@pytest.mark.parametrize(
    ("agent", "method", "expected", "warning"),
    [
        (STRONG, {}, "Theorem 1b", ""),
        (STRONG, {"step": "0.25/sqrt(k)", "inner_rounds": 5}, "Theorem 1b", ""),
        (STRONG, {"step": "1/k"}, "Theorem 1b", "above 1/L = 0.25, so early iterates"),
        (STRONG, {"step": 0.25}, "Theorem 1c", ""),
        (STRONG, {"step": 0.26}, "none", "above 1/L = 0.25, so the run may diverge"),
        (STRONG, {"step": 0.25, "inner_rounds": 2}, "none", ""),
        (STRONG, {"step": {"scale": 0.1, "power": 2}}, "none", ""),
        (STRONG, {"name": "acpgd"}, "Theorem 2", ""),
        (STRONG, {"name": "apgd"}, "Theorem 2", ""),
        (STRONG, {"name": "acpgd", "step": "0.1/k"}, "none", ""),
        (STRONG, {"name": "acpgd", "step": 0.3}, "none", "above 1/L"),
        (STRONG, {"name": "dys", "step": 0.49}, "converges", ""),
        (STRONG, {"name": "dys", "step": 0.5}, "none", "2/L"),
        (STRONG, {"name": "hpr", "step": 9}, "converges", ""),
        (BOXED, {}, "Theorem 1a: converges to an optimum, for any p$", ""),
        (FLAT, {"step": "1/k"}, "Theorem 1a.*provided that the feasible set is bounded", ""),
        (BOXED, {"step": "1/sqrt(k)"}, "none", ""),
    ],
)
def test_check_names_the_theorem(agent, method, expected, warning):
    model = model_of({"agents": [{"ids": "1..2", **agent}]}, method={"name": "cpgd"} | method)
    assert re.match(expected, guarantee(model))
    assert [warning in text for text in step_warnings(model)] == [True] * bool(warning)


def test_the_command_prints_the_theorem_and_the_warning(cli):
    assert "Theorem 2" in cli("check", "paper", "--set", "method={name: acpgd}").stdout
    assert "above 1/L" in cli("check", "paper", "--set", "method={name: cpgd, step: 2}").stderr
