"""The field's methods, against their published matrix forms and against CVXPY."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from random_problems import cvxpy_solution
from same_run import assert_resumes, assert_same_on_any_ranks

import cpgd

AGENTS, DIM, ROUNDS = 6, 2, 40


class Instance:
    """Least squares at each agent of a random network, under consensus or two coupling rows."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.graph = nx.connected_watts_strogatz_graph(AGENTS, 2 + 2 * (seed % 2), 0.5, seed=seed)
        self.A, self.b = random.normal(size=(AGENTS, 5, DIM)), random.normal(size=(AGENTS, 5))
        self.H, self.q = self.A.mT @ self.A, np.einsum("nrd,nr->nd", self.A, self.b)
        self.start, self.E = random.normal(size=(AGENTS, DIM)), random.normal(size=(AGENTS, 2, DIM))
        self.adjacent = nx.to_numpy_array(self.graph, range(AGENTS))
        self.degree = self.adjacent.sum(axis=1)
        self.W = self.adjacent / (1 + np.maximum.outer(self.degree, self.degree))
        self.W += np.diag(1 - self.W.sum(axis=1))

    def gradient(self, x):
        return np.einsum("nij,nj->ni", self.H, x) - self.q

    def data(self, coupled=None):
        agents = [
            {
                "ids": n,
                "dim": DIM,
                "objective": {"type": "least_squares", "A": a, "b": b},
                "start": x,
            }
            for n, (a, b, x) in enumerate(zip(self.A, self.b, self.start, strict=True))
        ]
        constraint = {"type": "consensus", "groups": list(self.graph.edges)}
        if coupled:
            rows = {"A": np.hstack(self.E), coupled: [-1.0, -2.0], "relay": True}
            constraint = {"type": "linear", "members": range(AGENTS), **rows}
        return {"agents": agents, "constraints": [constraint], "network": self.graph}


def dgd(p, step):
    x = p.start
    while True:
        yield (x := p.W @ x - step * p.gradient(x))


def extra(p, step):
    before, x, both = p.start, p.W @ p.start - step * p.gradient(p.start), np.eye(AGENTS) + p.W
    while True:
        yield x
        change = p.gradient(x) - p.gradient(before)
        before, x = x, both @ x - both / 2 @ before - step * change


def nids(p, step):
    before, x, half = p.start, p.start - step * p.gradient(p.start), (np.eye(AGENTS) + p.W) / 2
    while True:
        change = p.gradient(x) - p.gradient(before)
        before, x = x, half @ (2 * x - before - step * change)
        yield x


def gradient_tracking(p, step):
    x, d = p.start, p.gradient(p.start)
    while True:
        before, x = x, p.W @ x - step * d
        d = p.W @ d + p.gradient(x) - p.gradient(before)
        yield x


def consensus_admm(p, c):
    x, price, degree = p.start, 0, np.diag(p.degree)
    while True:
        price = price + c * (degree - p.adjacent) @ x
        right = p.q - price + c * (degree + p.adjacent) @ x
        left = p.H + 2 * c * p.degree[:, None, None] * np.eye(DIM)
        yield (x := np.linalg.solve(left, right[..., None])[..., 0])


def dual_consensus_admm(p, c):
    y, price, share = np.zeros((AGENTS, 2)), 0, np.array([-1, -2]) / AGENTS
    degree, gain = np.diag(p.degree), 1 / (2 * c * p.degree[:, None])
    while True:
        rest = c * (degree + p.adjacent) @ y - price - share
        right = p.q - np.einsum("nrd,nr->nd", p.E, gain * rest)
        x = np.linalg.solve(p.H + gain[..., None] * p.E.mT @ p.E, right[..., None])[..., 0]
        y = gain * (np.einsum("nrd,nd->nr", p.E, x) + rest)
        price = price + c * (degree - p.adjacent) @ y
        yield x


def rsdd(p, step, bound=30):
    """With a λ for each end of each edge. Each local dual is solved by trying every active set."""
    pairs = np.zeros((AGENTS, AGENTS, 2))
    while True:
        offset, mu, x = pairs.sum(axis=1) - pairs.sum(axis=0), np.zeros((AGENTS, 2)), p.start.copy()
        for n in range(AGENTS):
            # The dual: minimize ½μᵀGμ − hᵀμ over μ ≥ 0 with Σμ ≤ bound.
            inverse, rows = np.linalg.inv(p.H[n]), np.array([[-1.0, 0], [0, -1], [1, 1]])
            square = p.E[n] @ inverse @ p.E[n].T
            h = p.E[n] @ inverse @ p.q[n] - np.array([-1, -2]) / AGENTS + offset[n]
            for active in ([], [0], [1], [2], [0, 1], [0, 2], [1, 2]):
                tight, limits = rows[active], np.array([0, 0, bound])
                system = np.block([[square, tight.T], [tight, np.zeros((len(active),) * 2)]])
                point = np.linalg.solve(system, np.append(h, limits[active]))
                if (rows @ point[:2] <= limits + 1e-12).all() and (point[2:] >= 0).all():
                    mu[n] = point[:2]
            x[n] = inverse @ (p.q[n] - p.E[n].T @ mu[n])
        pairs -= step / 2 * p.adjacent[..., None] * (mu[:, None] - mu)
        yield x


DENSE = {
    dgd: (0.02, None),
    extra: (0.02, None),
    nids: (0.05, None),
    gradient_tracking: (0.01, None),
    consensus_admm: (0.7, None),
    dual_consensus_admm: (0.3, "equals"),
    rsdd: (0.005, "upper"),
}


def scenario(dense, seed=0, **more):
    step, coupled = DENSE[dense]
    method = {"name": dense.__name__, "step": step, "args": {"bound": 30} if dense is rsdd else {}}
    return cpgd.Scenario(
        **Instance(seed).data(coupled), method=method, stop={"iterations": ROUNDS}, **more
    )


@pytest.mark.parametrize("dense", DENSE)
def test_the_iterates_are_those_of_the_matrix_form(dense):
    for seed in range(3):
        instance, result = Instance(seed), cpgd.run(scenario(dense, seed))
        expected = dense(instance, DENSE[dense][0])
        for row in result.trajectories:
            assert_allclose(row, next(expected).ravel(), rtol=0, atol=1e-10)
        numbers = 2 * DIM if dense is gradient_tracking else 2
        assert result.messages == ROUNDS * instance.degree.sum()
        assert result.bytes == 8 * numbers * result.messages


def test_rsdd_reaches_the_optimum_with_a_close_bound():
    data = Instance(0).data("upper")
    method = {"name": "rsdd", "step": {"scale": 0.5, "power": 0.51}, "args": {"bound": 5}}
    result = cpgd.run(
        cpgd.Scenario(**data, method=method, stop={"tolerance": 1e-4, "iterations": 3000})
    )
    assert result.status == "converged"
    assert result.objective == pytest.approx(cvxpy_solution(data)[1], rel=2e-4)


@pytest.mark.parametrize("dense", DENSE)
def test_the_default_step_reaches_the_optimum(dense):
    exact = dense not in (dgd, rsdd)  # the others' steps diminish
    # rsdd's step is small beside its bound on the prices: x is still 0.7 off after 600 iterations.
    iterations = {dgd: 600, rsdd: 3500}.get(dense, 20_000)
    for seed in range(3 if exact else 1):
        data = Instance(seed).data(DENSE[dense][1] and "upper")
        stop = {"tolerance": 1e-7, "iterations": iterations}
        result = cpgd.run(cpgd.Scenario(**data, method=dense.__name__, stop=stop))
        _, cost, x = cvxpy_solution(data)
        assert result.status == ("converged" if exact else "iteration_limit")
        assert result.objective == pytest.approx(cost, rel=1e-6 if exact else 0.1)
        assert np.abs(result.x - x).max() < (1e-3 if exact else 0.3)


def test_consensus_admm_takes_sets_and_kinks():
    data = Instance(1).data()
    for agent, extra_term in zip(data["agents"], ["l1", "l2", "l1"], strict=False):
        agent["objective"] = [agent["objective"], {"type": extra_term, "weight": 0.3}]
    data["agents"][3]["set"] = {"type": "ball", "center": 1, "radius": 1}
    result = cpgd.run(cpgd.Scenario(**data, method="consensus_admm"))
    assert result.status == "converged"
    assert_allclose(result.x, cvxpy_solution(data)[2], atol=1e-3)


@pytest.mark.parametrize(
    ("name", "method", "changes", "words"),
    [
        ("paper", "extra", {}, "no consensus on whole vectors; use hpr, or dual_consensus_admm"),
        ("logistic", "nids", {"agents.0.set": "simplex"}, "use consensus_admm or hpr"),
        ("logistic", "dgd", {"agents.0.objective.1": "l2"}, "needs a smooth objective"),
        ("logistic", "consensus_admm", {"constraints.0.groups": [["site1", "site2"]]}, "use hpr"),
        ("formation", "rsdd", {}, "linear constraints only.*use hpr"),
        ("traffic", "dual_consensus_admm", {}, "hpr and dys take any"),
        ("paper", "rsdd", {"method.args": {"bond": 3}}, "did you mean 'bound'"),
        ("logistic", "extra", {"method.step": "1/k"}, "takes a fixed step"),
    ],
)
def test_a_problem_outside_the_class_is_refused(name, method, changes, words):
    with pytest.raises(cpgd.InputError, match=words):
        cpgd.load(name).updated({"method": method} | changes)


@pytest.mark.filterwarnings("ignore:.* has no guarantee under")
def test_ranks_and_checkpoints_change_nothing(mpirun):
    scenarios = {dense.__name__: scenario(dense, links={"loss": 0.1}) for dense in DENSE}
    assert_same_on_any_ranks(scenarios, mpirun(4))
    for each in scenarios.values():
        assert_resumes(each, 17)
