"""An agent's part of the linear coupling rows, and the local problems that methods pose on it."""

import numpy as np
from numpy.typing import ArrayLike

from cpgd.agents.shard.local_problem import LocalProblem
from cpgd.comm.arrays import Floats

from .own_problem import CallCount, OwnProblem


class Coupling:
    """The constraints are Σ lower ≤ Σ matrix·x_i ≤ Σ upper, with the sums over all agents."""

    def __init__(self, problem: OwnProblem, calls: CallCount) -> None:
        rows = problem.coupling
        self.matrix = rows.matrix
        self.lower = rows.lower
        self.upper = rows.upper
        self._problem = problem
        self._calls = calls
        # The values that the two local problems are set up for.
        self._penalty: float | None = None
        self._bound: float | None = None

    def renew(self, problem: OwnProblem) -> None:
        """Take the numbers of an updated problem. The algorithm may hold these arrays."""
        rows = problem.coupling
        self.matrix[:] = rows.matrix
        self.lower[:] = rows.lower
        self.upper[:] = rows.upper
        self._problem = problem
        self._penalty = None
        self._bound = None

    def penalized(self, price: ArrayLike, penalty: float = 0.0) -> tuple[Floats, Floats]:
        """Minimize f_i(x) + price·e + penalty/2·‖e‖² over the own sets, and return x and e.

        Here e = matrix·x − s, for any s in [lower, upper]. With no penalty, e = matrix·x.
        """
        self._calls.proxes += 1
        if penalty != self._penalty:
            self._penalized = self._problem.penalized(self.matrix, self.lower, self.upper, penalty)
            self._penalty = penalty
        return self._penalized.at(np.asarray(price, float) * np.ones(len(self.matrix)))

    def relaxed(self, offset: ArrayLike, bound: float) -> tuple[Floats, Floats]:
        """Minimize f_i(x) + bound·ρ over the own sets and ρ ≥ 0, with matrix·x + offset[0] ≤
        upper + ρ and lower + offset[1] ≤ matrix·x + ρ. Return x, and two rows of multipliers."""
        self._calls.proxes += 1
        if bound != self._bound:
            self._relaxed = RelaxedProblem(
                self._problem, self.matrix, self.lower, self.upper, bound
            )
            self._bound = bound
        return self._relaxed.at(offset)


class RelaxedProblem(LocalProblem):
    """Add bound·ρ, where each finite side of each row may be exceeded by ρ ≥ 0."""

    def __init__(
        self, own: OwnProblem, matrix: Floats, lower: Floats, upper: Floats, bound: float
    ) -> None:
        super().__init__(own.components, own.terms, own.sets)
        program = self.program
        x = np.arange(len(own.components))
        rho = program.variables((1,))
        program.linear_cost(rho, bound)
        program.add(program.expressions("nonnegative", np.zeros(1)), rho, 1)

        # upper − matrix·x + ρ ≥ 0, and matrix·x − lower + ρ ≥ 0
        sides = np.stack([upper, -lower])
        self._is_finite = np.isfinite(sides)
        expressions = program.expressions("nonnegative", sides, self._is_finite)
        program.add(expressions, rho, 1)
        program.add(expressions[..., None], x, np.stack([-matrix, matrix]))
        self._side_expressions = expressions[self._is_finite]
        self.ready()

    def at(self, offset: ArrayLike) -> tuple[Floats, Floats]:
        """Return x and the sides' multipliers, with each side tightened by its offset."""
        is_finite = self._is_finite
        constant = self.constant.copy()
        constant[self._side_expressions] -= np.broadcast_to(offset, is_finite.shape)[is_finite]
        point, all_multipliers = self.solve(self.linear, constant)
        multipliers = np.zeros(is_finite.shape)
        multipliers[is_finite] = all_multipliers[self._side_expressions]
        return point[: len(self.components)].copy(), multipliers
