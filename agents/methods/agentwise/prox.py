"""The prox of all of an agent's terms, over all of its own sets."""

from collections.abc import Callable
from functools import partial

import numpy as np

from cpgd.agents.batch import AgentError, Batch, flattened, intersection_of
from cpgd.agents.kinds import set_kind
from cpgd.agents.methods.splitting.own_step import OwnStep
from cpgd.agents.objectives import Term
from cpgd.agents.shard.blocks import Clique
from cpgd.agents.shard.objective import Objective
from cpgd.comm.arrays import Floats, Ints

SETTLE = 4  # calls of a prox that only improves on its guess
MAX_SWEEPS = 20_000

Map = Callable[[Floats], Floats]


class Prox:
    """Take the cheapest way that is exact: a closed form, a projection, a solver or a splitting."""

    def __init__(self, objective: Objective, terms: list[Batch], sets: list[Batch]) -> None:
        self._objective, self._terms, self._sets = objective, terms, flattened(sets)
        self._components = np.arange(objective.size)
        self._weight = 0.0

    def __call__(self, v: Floats, weight: float) -> Floats:
        if weight != self._weight:
            self._weight, self._map = weight, self._chosen(weight)
        return self._map(v)

    def _chosen(self, weight: float) -> Map:
        objective, others, size = self._objective, self._objective.others, self._objective.size
        stiffness = weight + objective.curvature
        named = np.concatenate([self._components[:0], *(b.index.ravel() for b, _ in others)])
        apart = np.bincount(named).max(initial=0) <= 1

        def center(v: Floats) -> Floats:
            return (weight * v - objective.linear) / stiffness

        if (
            apart
            and all(t.separable for _, t in others)
            and all(set_kind(batch).is_box for batch in self._sets)
        ):
            step = OwnStep(objective, others, list(map(Clique.of, self._sets)))
            step.tune(np.full(size, weight), np.ones(size))
            return partial(_through, step)
        if apart and not self._sets:
            return lambda v: _each_prox(others, center(v), stiffness)
        if not others:
            project = self._projector(stiffness)
            return lambda v: project(center(v))
        from cpgd.agents.shard.local_problem import LocalProblem

        problem = LocalProblem(self._components, self._terms, self._sets)
        if not problem.described:
            return lambda v: self._split(center(v), stiffness)
        problem.program.quadratic_cost(self._components, self._components, weight)
        problem.ready()
        padding = np.zeros(problem.program.size - size)
        return lambda v: problem.solve(problem.linear - np.append(weight * v, padding))[0][:size]

    def _projector(self, weights: Floats) -> Map:
        rows = [b.take(slice(n, n + 1)) for b in self._sets for n in range(b.rows)]
        clique = Clique.of(intersection_of(self._components[None], [(r, r.index[0]) for r in rows]))
        project, index = clique.projector(weights), clique.batch.index

        def whole(v: Floats) -> Floats:
            z = v.copy()
            z[index] = project(v[index])
            return z

        return whole

    def _split(self, center: Floats, stiffness: Floats) -> Floats:
        """Douglas–Rachford splitting, with a copy of x for the sets and for each term."""
        project = self._projector(stiffness)
        blocks: list[tuple[Ints, Map]] = [(self._components, project)]
        for batch, term in self._objective.others:
            blocks.append((batch.index, partial(_settled, term, stiffness[batch.index])))
        index = np.concatenate([places.ravel() for places, _ in blocks])
        copies, cuts = np.bincount(index), np.cumsum([places.size for places, _ in blocks])[:-1]
        z = center[index]
        for _ in range(MAX_SWEEPS):
            pieces = zip(blocks, np.split(z, cuts), strict=True)
            p = np.concatenate([f(part.reshape(at.shape)).ravel() for (at, f), part in pieces])
            x = (center + np.bincount(index, 2 * p - z)) / (1 + copies)
            z += (move := x[index] - p)
            if not np.abs(move).max() > 1e-13 * np.abs(z).max():
                return p[: len(center)]
        raise AgentError("its prox does not settle; are its sets empty?", self._components)


def _through(step: OwnStep, v: Floats) -> Floats:
    step(v, out := np.empty(len(v)))
    return out


def _settled(term: Term, weights: Floats, v: Floats) -> Floats:
    x = v
    for _ in range(1 if term.exact_prox else SETTLE):
        x = term.prox(v, weights, x)
    return x


def _each_prox(terms: list[tuple[Batch, Term]], x: Floats, weights: Floats) -> Floats:
    for batch, term in terms:
        x[batch.index] = _settled(term, weights[batch.index], x[batch.index])
    return x
