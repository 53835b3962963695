"""An agent's part of the linear coupling rows, and the local problems that methods pose on it."""

import numpy as np
from numpy.typing import ArrayLike

from cpgd.agents.batch import Batch
from cpgd.agents.shard.local_problem import LocalProblem, PenalizedProblem
from cpgd.comm.arrays import Floats


class Coupling:
    """The constraints are Σ lower ≤ Σ matrix·x_i ≤ Σ upper, with the sums over all agents."""

    def __init__(
        self,
        matrix: Floats,
        lower: Floats,
        upper: Floats,
        terms: list[Batch],
        sets: list[Batch],
        calls: list[int],
    ) -> None:
        self.matrix, self.lower, self.upper = matrix, lower, upper
        self._own, self._calls = (np.arange(matrix.shape[1]), terms, sets), calls
        self._penalty: float | None = None
        self._bound: float | None = None

    def renew(self, updated: "Coupling") -> None:
        """Take the numbers of another with the same rows."""
        self.matrix[:], self.lower[:], self.upper[:] = updated.matrix, updated.lower, updated.upper
        self._own, self._penalty, self._bound = updated._own, None, None

    def penalized(self, price: ArrayLike, penalty: float = 0.0) -> tuple[Floats, Floats]:
        """Minimize f_i(x) + price·e + penalty/2·‖e‖² over the own sets, and return x and e.

        Here e = matrix·x − s, for any s in [lower, upper]. With no penalty, e = matrix·x.
        """
        self._calls[1] += 1
        if penalty != self._penalty:
            self._penalized, self._penalty = PenalizedProblem(*self._own), penalty
            self._penalized.penalize(self.matrix, (self.lower, self.upper), penalty)
        return self._penalized.at(np.asarray(price, float) * np.ones(len(self.matrix)))

    def relaxed(self, offset: ArrayLike, bound: float) -> tuple[Floats, Floats]:
        """Minimize f_i(x) + bound·ρ over the own sets and ρ ≥ 0, with matrix·x + offset[0] ≤
        upper + ρ and lower + offset[1] ≤ matrix·x + ρ. Return x, and two rows of multipliers."""
        self._calls[1] += 1
        if bound != self._bound:
            self._relax(bound)
        problem, rows = self._relaxed, self._rows
        constant, multipliers = problem.constant.copy(), np.zeros(rows.shape)
        constant[rows[rows >= 0]] -= np.broadcast_to(offset, rows.shape)[rows >= 0]
        point, all_multipliers = problem.solve(problem.linear, constant)
        multipliers[rows >= 0] = all_multipliers[rows[rows >= 0]]
        return point[: self.matrix.shape[1]].copy(), multipliers

    def _relax(self, bound: float) -> None:
        self._relaxed, self._bound = LocalProblem(*self._own), bound
        program, sides = self._relaxed.program, np.stack([self.upper, -self.lower])
        excess = program.variables((1,))
        program.linear_cost(excess, bound)
        program.add(program.expressions("nonnegative", np.zeros(1)), excess, 1)
        self._rows = program.expressions("nonnegative", sides, np.isfinite(sides))
        program.add(self._rows, excess, 1)
        program.add(self._rows[..., None], self._own[0], np.stack([-self.matrix, self.matrix]))
        self._relaxed.ready()
