"""Solve a logistic regression at once, by Newton's method, with the agents' copies merged.

Where the only constraints are consensus, the copies of a component are one unknown. What is left
is small, smooth and unconstrained, so a few steps solve it.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cpgd.agents.kinds import set_kind
from cpgd.agents.objectives.base import Term
from cpgd.agents.objectives.logistic import Logistic
from cpgd.agents.shard.objective import Objective
from cpgd.comm.arrays import Floats, Ints

from .central import Central, optimal
from .problem import Problem

MOST_UNKNOWNS = 1000
MOST_HESSIAN_ENTRIES = 30_000_000  # in one batch of terms
MOST_STEPS = 30
MOST_HALVINGS = 30  # in one line search
FLAT = 1e-13  # an eigenvalue of the Hessian, scaled to a unit diagonal, that counts as 0
STATIONARY = 1e-11  # the gradient at the optimum, as a share of the slopes that add up to it
DIFFERENCE_STEP = 1e-5


class MergedRegression:
    def __init__(self, problem: Problem, objective: Objective, unknown_of: Ints) -> None:
        self._problem, self._objective = problem, objective
        self._unknown_of = unknown_of  # for each component
        self._size = int(unknown_of.max()) + 1

    @staticmethod
    def of(problem: Problem) -> "MergedRegression | None":
        """Return None unless it has a logistic loss, smooth terms, and consensus alone."""
        if problem.own_sets or any(
            not set_kind(batch).is_consensus for batch in problem.constraints
        ):
            return None
        if problem.user_code():
            return None
        objective = Objective.of(problem.terms + problem.costs, problem.size)
        if not any(isinstance(term, Logistic) for _, term in objective.terms):
            return None
        for _, term in objective.terms:
            if not term.smooth or term.floor is not None:
                return None
        if any(term.count * term.size**2 > MOST_HESSIAN_ENTRIES for _, term in objective.others):
            return None
        unknown_of = _merge_copies(problem)
        if unknown_of.max() >= MOST_UNKNOWNS:
            return None
        return MergedRegression(problem, objective, unknown_of)

    @np.errstate(all="ignore")
    def solve(self, should_stop: Callable[[int], bool]) -> Central | None:
        """Return None unless the gradient vanishes. It does not where the classes are separable."""
        objective, problem = self._objective, self._problem
        x = np.zeros(problem.size)
        for iteration in range(MOST_STEPS):
            if should_stop(iteration):
                return None
            gradient = self._merged(objective.gradient(x))
            slopes = self._merged(objective.slope(x, np.abs(x)))
            if not np.isfinite(slopes).all():
                return None
            if (np.abs(gradient) <= STATIONARY * slopes).all():
                best = optimal(objective, x)
                return best._replace(
                    objective=problem.sign * objective.value(x), x=x[problem.shown]
                )
            hessian = self._hessian(x)
            if not np.isfinite(hessian).all():
                return None
            step = _newton_step(hessian, gradient)
            lower = self._line_search(x, step[self._unknown_of], float(gradient @ step))
            if lower is None:
                return None
            x = lower
        return None

    def _merged(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._unknown_of, values, self._size), float)

    def _hessian(self, x: Floats) -> Floats:
        total = np.diag(self._merged(self._objective.curvature))
        for batch, term in self._objective.others:
            unknowns = self._unknown_of[batch.index]
            places = unknowns[:, :, None] * self._size + unknowns[:, None, :]
            blocks = _hessians(term, x[batch.index])
            total += np.bincount(places.ravel(), blocks.ravel(), total.size).reshape(total.shape)
        return total

    def _line_search(self, x: Floats, step: Floats, rate: float) -> Floats | None:
        """Halve the step until the cost falls as Armijo's rule asks, up to its rounding."""
        cost = self._objective.value(x)
        for halvings in range(MOST_HALVINGS):
            length = 0.5**halvings
            trial = x + length * step
            if self._objective.value(trial) <= cost + 0.1 * length * rate + 1e-14 * abs(cost):
                return trial
        return None


def _merge_copies(problem: Problem) -> Ints:
    """Number the components so that those that must agree have the same number."""
    firsts, others = [np.empty(0, np.intp)], [np.empty(0, np.intp)]
    for batch in problem.constraints:
        copies = batch.index.reshape(batch.rows, batch.members, -1)
        firsts.append(np.broadcast_to(copies[:, :1], copies.shape).ravel())
        others.append(copies.ravel())
    pairs = np.concatenate(firsts), np.concatenate(others)
    graph = sparse.csr_array((np.ones(len(pairs[0])), pairs), shape=(problem.size, problem.size))
    return np.asarray(connected_components(graph, directed=False)[1], np.intp)


def _hessians(term: Term, x: Floats) -> Floats:
    """Return a Hessian for each row of x. An error in it only costs more steps."""
    if type(term) is Logistic:
        return term.hessians(x)
    gradient = term.gradient(x)
    hessians = np.empty((*x.shape, term.size))
    for column in range(term.size):
        step = DIFFERENCE_STEP * np.maximum(np.abs(x[:, column]), 1)
        moved = x.copy()
        moved[:, column] += step
        hessians[:, column] = (term.gradient(moved) - gradient) / step[:, None]
    return hessians


def _newton_step(hessian: Floats, gradient: Floats) -> Floats:
    """Features that depend on each other leave flat directions, along which it does not move."""
    diagonal = hessian.diagonal()
    unit = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
    curvatures, directions = np.linalg.eigh(hessian * unit * unit[:, None])
    curved = curvatures > FLAT
    directions = directions[:, curved]
    return np.asarray(-unit * (directions @ ((unit * gradient) @ directions / curvatures[curved])))
