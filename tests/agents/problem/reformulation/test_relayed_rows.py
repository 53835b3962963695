"""Relayed rows and consensus, against CVXPY."""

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
from scipy import sparse
from small_scenarios import wishing

import cpgd

NETWORKS = {
    "path": nx.path_graph(20),
    "small world": nx.connected_watts_strogatz_graph(50, 4, 0.1, seed=1),
    "grid": nx.convert_node_labels_to_integers(nx.grid_2d_graph(15, 15)),
}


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
