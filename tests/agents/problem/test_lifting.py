"""Relayed constraints and sparse matrices, against CVXPY and the dense forms."""

import json
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose
from random_problems import cvxpy_minimum
from scipy import io, sparse

import cpgd
from cpgd.agents.problem.partition import GlobalProblem
from cpgd.scenarios.format.model import read_model

NETWORKS = {
    "path": nx.path_graph(20),
    "small world": nx.connected_watts_strogatz_graph(50, 4, 0.1, seed=1),
    "grid": nx.convert_node_labels_to_integers(nx.grid_2d_graph(15, 15)),
}


def wishing(centers, **more):
    centers = np.reshape(centers, (len(centers), -1))
    objective = {"type": "squared_distance", "center": {"each": centers}}
    agents = [{"ids": range(len(centers)), "dim": centers.shape[1], "objective": objective}]
    return cpgd.Scenario(agents=agents, **more)


@pytest.mark.parametrize("name", NETWORKS)
def test_a_relayed_sum_gets_clarabels_price(name):
    graph = NETWORKS[name]
    centers = np.random.default_rng(0).uniform(0, 10, len(graph))
    budget = {"type": "sum", "members": range(len(graph)), "upper": 2 * len(graph), "relay": True}
    scenario = wishing(centers, network=graph, constraints=[budget])
    result = cpgd.run(scenario.updated({"agents.0.set": {"type": "box", "lower": 0}}))
    x = cp.Variable(len(graph), nonneg=True)
    cvxpy_minimum(cp.sum_squares(x - centers) / 2, [row := cp.sum(x) <= budget["upper"]])
    assert result.status == "converged" and result.rounds <= 1000
    assert_allclose(result.multipliers["value"], [row.dual_value], rtol=1e-5)
    assert_allclose(result.x, x.value, atol=1e-4)
    excess = np.maximum(result.trajectories.sum(axis=1) - budget["upper"], 0)
    assert (result.history["violation"] >= excess - 1e-9).all() and excess.max() > 1


@pytest.mark.parametrize("method", ["hpr", "dys", "pgd", "tracking_admm"])
def test_rows_and_consensus_between_distant_agents(method):
    random = np.random.default_rng(1)
    centers, matrix = random.normal(size=(7, 2)), random.normal(size=(3, 6))
    blocks = [
        {"type": "linear", "members": [6, 0, 3], "A": matrix, "upper": -1, "name": "rows"},
        {"type": "consensus", "members": [5, 1]},
        {"type": "sum", "groups": [[0, 1], [2, 4]], "components": [1], "equals": 2},
    ]
    constraints = [block | {"relay": True} for block in blocks]
    scenario = wishing(centers, network={"generator": "path"}, constraints=constraints)
    # The tolerance bounds the residuals, not the error in x. Tracking-ADMM converges so slowly here
    # that its error is 160 times the tolerance, at each one from 1e-6 to 1e-9.
    tolerance = 1e-7 if method == "tracking_admm" else 1e-6
    result = cpgd.run(scenario.updated({"method": method, "stop": {"tolerance": tolerance}}))
    x = cp.Variable((7, 2))
    rows = [matrix @ cp.hstack([x[6], x[0], x[3]]) <= -1, x[[0, 2], 1] + x[[1, 4], 1] == 2]
    cvxpy_minimum(cp.sum_squares(x - centers) / 2, [*rows, x[5] == x[1]])
    assert result.status == "converged"
    assert_allclose(result.x, x.value.ravel(), atol=1e-4)
    if method in ("hpr", "dys"):
        assert_allclose(
            result.multipliers["value"], np.hstack([r.dual_value for r in rows]), atol=1e-4
        )


def test_relayed_messages_stay_on_the_networks_edges(mpirun):
    edges = [[0, 1], [1, 2], [2, 3], [3, 4], [1, 5], [5, 3]]
    budget = {"type": "sum", "members": [0, 2, 4, 5], "equals": 1, "relay": True}
    cpgd.run(wishing(np.arange(6.0), network={"edges": edges}, constraints=[budget]), out="in")
    runs = json.dumps({"out": ["in/scenario.yaml"]})
    subprocess.run(
        [*mpirun(6), sys.executable, ROOT / "tests/support/spy.py", runs], check=True, timeout=100
    )
    sent = []
    for rank in range(6):
        events = json.loads(Path(f"out-{rank}.json").read_text())["events"]
        sent += [[rank, to] for e in events if e[0] == "round" for to, _ in e[1]]
        assert all(
            [rank, to] in edges or [to, rank] in edges
            for e in events
            if e[0] == "Send_init"
            for to in e[1:]
        )
    assert all(link in edges or link[::-1] in edges for link in sent)
    assert len(sent) == cpgd.read_result("out").messages > 0


def test_what_cannot_be_relayed_is_refused():
    far, two_parts = {"type": "sum", "members": [0, 2], "upper": 1}, {"edges": [[0, 1], [2, 3]]}
    for network, block, words in [
        ({"generator": "path"}, far, "`relay: true` carries it"),
        (two_parts, far | {"relay": True}, "no path in the network joins '0' and '2'"),
        (two_parts, {"type": "simplex", "members": [0, 2], "relay": True}, "only sum, linear and"),
    ]:
        with pytest.raises(cpgd.InputError, match=words):
            wishing(np.zeros(4), network=network, constraints=[block])


def test_conflicts_name_the_users_constraints():
    rows = sparse.csr_array([[1.0, 1, 0, 0, 0], [0, 0, 0, 1, 1]])
    constraints = [
        {"name": "cap", "type": "sum", "members": [0, 1, 3, 4], "upper": 1, "relay": True},
        {"name": "needs", "type": "linear", "members": range(5), "A": rows, "lower": 1},
    ]
    result = cpgd.run(wishing(np.zeros(5), network={"generator": "path"}, constraints=constraints))
    assert (result.status, set(result.conflicts)) == ("infeasible", {"cap", "needs"})


def banded(rows, columns, seed):
    random = np.random.default_rng(seed)
    return sparse.diags_array(
        random.normal(size=(3, rows)), offsets=[0, 1, 2], shape=(rows, columns)
    ).tocsr()


@pytest.mark.parametrize("agents", [1, 4, 120])
@pytest.mark.parametrize("kind", ["quadratic", "least_squares", "logistic"])
def test_a_sparse_problem_has_the_dense_ones_answer(kind, agents):
    data, rows, labels = banded(118, 120, 0), banded(100, 120, 1), np.resize([1, -1, -1], 118)
    term = {
        "quadratic": {"P": data.T @ data, "q": 0.5, "r": 2},
        "least_squares": {"A": data, "b": labels},
        "logistic": {"A": data, "labels": labels, "weight": 0.5},
    }[kind]
    lower, upper = np.resize([0.2, -np.inf, -1], 100), np.resize([0.2, 0, 1], 100)
    centers, everyone = np.random.default_rng(2).normal(size=120), {"members": range(agents)}
    costs = [{"type": kind, **term, **everyone}]
    constraints = [{"type": "linear", "A": rows, "lower": lower, "upper": upper, **everyone}]
    result = cpgd.run(
        wishing(centers.reshape(agents, -1), costs=costs, constraints=constraints), verify=True
    )
    x, low = cp.Variable(120), np.isfinite(lower)
    cost = {
        "quadratic": cp.sum_squares(data @ x) / 2 + cp.sum(x) / 2 + 2,
        "least_squares": cp.sum_squares(data @ x - labels) / 2,
        "logistic": cp.sum(cp.logistic(-cp.multiply(labels, data @ x))) / 2,
    }[kind]
    sides = [rows @ x <= upper, rows[low] @ x >= lower[low]]
    _, best = cvxpy_minimum(cost + cp.sum_squares(x - centers) / 2, sides)
    prices = sides[0].dual_value
    prices[low] -= sides[1].dual_value
    assert result.status == "converged"
    assert [result.objective, result.verification["objective"]] == pytest.approx(
        [best] * 2, rel=1e-5
    )
    assert_allclose(result.multipliers["value"], prices, atol=1e-3, rtol=1e-3)


def test_contradicting_sparse_rows_are_infeasible():
    rows = banded(100, 120, 1)
    own = {"type": "linear", "A": sparse.vstack([rows, rows[[7]]]), "equals": np.arange(101.0)}
    result = cpgd.run(wishing(np.zeros((1, 120))).updated({"agents.0.set": own}))
    assert (result.status, result.conflicts) == ("infeasible", ["set of 0"])


def test_a_matrix_stays_sparse_in_shards_and_in_the_stored_scenario():
    size = 30_000  # dense, one matrix would take 7 GB
    data = banded(size - 2, size, 0)
    everyone = {"members": range(3)}
    scenario = wishing(
        np.ones((3, size // 3)),
        costs=[{"type": "quadratic", "P": data.T @ data, **everyone}],
        constraints=[{"type": "linear", "A": data[::3], "upper": np.ones(size // 3), **everyone}],
        stop={"iterations": 3},
    )
    model = read_model(scenario._document)
    for shard in GlobalProblem(model.plan).shards(np.arange(3)):
        batches = shard.terms + shard.neighborhood.cliques + shard.neighborhood.costs
        assert sum(a.size for b in batches for a in b.params.values()) < 10 * size
    first = cpgd.run(scenario, out="out")
    assert sum(path.stat().st_size for path in Path("out/inputs").iterdir()) < 300 * size
    assert np.array_equal(cpgd.run("out/scenario.yaml").x, first.x)


WRITTEN = "{sparse: {shape: [2, 3], rows: [0, 0, 1], columns: [0, 1, 2], values: [1, 1, 2]}}"


def solved_with(matrix):
    Path("s.yaml").write_text(
        "agents: [{ids: 1..3, objective: {type: squared_distance, center: 5}}]\n"
        f"constraints: [{{type: linear, members: 1..3, upper: 4, A: {matrix}}}]\n"
    )
    return cpgd.run("s.yaml")


@pytest.mark.parametrize("matrix", [WRITTEN, "{file: a.npz}", "{file: a.mtx}"])
def test_every_way_to_write_a_sparse_matrix(matrix):
    rows = sparse.csc_array([[1.0, 1, 0], [0, 0, 2]])
    sparse.save_npz("a.npz", rows)
    io.mmwrite("a.mtx", rows)
    result = solved_with(matrix)
    assert_allclose([*result.x, *result.multipliers["value"]], [2, 2, 2, 3, 1.5], rtol=1e-4)
    assert result.messages == 2 * result.rounds


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        (WRITTEN.replace("[0, 1, 2]", "[0, 1, 3]"), "columns: 3 is not a whole number from 0 to 2"),
        (WRITTEN.replace("[0, 0, 1]", "[0, 0]"), "there are 2 for 3 values"),
        (WRITTEN.replace("[2, 3]", "[2, 4]"), "expected 3 columns"),
        ("{file: bad.npz}", "bad.npz: not a readable matrix"),
        ("{file: bad.mtx}", "bad.mtx, line 3: expected numbers with a decimal point"),
    ],
)
def test_a_bad_sparse_matrix_is_explained(matrix, words):
    Path("bad.npz").write_text("nothing")
    Path("bad.mtx").write_text("%%MatrixMarket matrix coordinate real general\n2 3 1\n1 1 1,5\n")
    with pytest.raises(cpgd.InputError, match=words):
        solved_with(matrix)


def test_hidden_components_positions_and_a_negated_objective():
    scenario = cpgd.Scenario(
        agents=[{"ids": ["a", "b"], "dim": {"each": [2, 1]}, "hidden": {"each": [1, 0]}}],
        costs=[{"type": "squared_distance", "positions": [[0], [1], [2]], "center": 3}],
        constraints=[{"type": "sum", "positions": [[1, 2]], "equals": 2}],
        negated=True,
    )
    result = cpgd.run(scenario, out="out", verify=True)
    assert_allclose([*result["a"], *result["b"], result.objective], [3, 1, -4], rtol=1e-5)
    assert result.verification["gap"] < 1e-5 and result.trajectories.shape[1] == 2


def test_own_bounds_that_leave_no_room_are_refused():
    floor = {"type": "box", "positions": [[0]], "lower": 0}
    ceiling = {"type": "box", "positions": [[0]], "upper": -1}
    entropy = {"type": "entropy", "members": [0]}
    for blocks in (
        {"constraints": [floor, ceiling]},
        {"constraints": [ceiling], "costs": [entropy]},
    ):
        with pytest.raises(cpgd.InputError, match="for agent '0', the bounds"):
            wishing(np.zeros(2), **blocks)
