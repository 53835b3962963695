"""Sparse rows and Hessians, against CVXPY and the dense forms."""

from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from random_problems import cvxpy_minimum
from scipy import io, sparse
from small_scenarios import wishing

import cpgd
from cpgd.agents.problem.partition import GlobalProblem
from cpgd.scenarios.format.model import read_model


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
