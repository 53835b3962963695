"""An agent's own problem, as a conic program that is solved again for each new linear cost."""

from typing import NamedTuple

import daqp
import numpy as np

from cpgd.agents.batch import AgentError, Batch
from cpgd.agents.conic import SOLVED, Program
from cpgd.agents.form import Form
from cpgd.agents.objectives import build_term
from cpgd.agents.sets import build_set
from cpgd.agents.sets.polyhedron import FAR
from cpgd.comm.arrays import Bools, Floats, Ints

DENSE_UP_TO = 500  # variables


class _DenseProgram(NamedTuple):
    """A quadratic program as DAQP takes it, but for its linear cost and its right side."""

    hessian: Floats
    rows: Floats
    is_equality: Bools


class LocalProblem:
    """Minimize f_i(x) over X_i, plus what is added to `program` before `ready` is called.

    The batches index the agent's own vector, and `components` name it in an error.
    """

    def __init__(self, components: Ints, terms: list[Batch], sets: list[Batch]) -> None:
        self.components = components
        self.program = Program(len(components))
        # Whether the program holds every term and set.
        self.described = all(build_term(b).describe(self.program, b.index) for b in terms)
        for batch in sets:
            forms = build_set(batch).forms()
            self.described &= forms is not None
            for form in forms or []:
                self.program.constrain(form, batch.index)

    def ready(self) -> None:
        """Close the program to further additions, and prepare to solve it."""
        if not self.described:
            cause = "this needs a solver, which cannot read `type: python` or `polynomial`"
            raise AgentError(cause, self.components)
        self._data = self.program.matrices()
        self.linear = self._data.linear
        self.constant = self._data.constant
        self._dense = self._dense_form()

    def _dense_form(self) -> _DenseProgram | None:
        """A strictly convex quadratic program is solved far faster by an active-set method."""
        is_equality = self.program.equalities()
        if is_equality is None or self.program.size > DENSE_UP_TO:
            return None
        upper_half = self._data.hessian
        hessian = (upper_half + upper_half.T).toarray() - np.diag(upper_half.diagonal())
        spectrum = np.linalg.eigvalsh(hessian)
        if spectrum[0] <= 1e-8 * spectrum[-1]:
            return None
        rows = np.ascontiguousarray(self._data.rows.toarray())
        return _DenseProgram(hessian, rows, is_equality)

    def solve(self, linear: Floats, constant: Floats | None = None) -> tuple[Floats, Floats]:
        """Return all variables, and the multipliers of all the program's expressions."""
        if constant is None:
            constant = self.constant
        if self._dense:
            hessian, rows, is_equality = self._dense
            if not len(constant):
                return np.asarray(np.linalg.solve(hessian, -linear), float), constant
            lower = np.where(is_equality, constant, -FAR)
            senses = np.zeros(len(constant), np.intc)
            point, _, flag, details = daqp.solve(
                hessian, linear, rows, constant, lower, senses, primal_tol=1e-11
            )
            if flag > 0:
                return point, details["lam"]
        status, point = self.program.solve(self._data._replace(linear=linear, constant=constant))
        if status not in SOLVED:
            cause = "unbounded; bound it with a `set`" if "Dual" in status else status
            raise AgentError(f"its own problem is {cause}", self.components)
        return point, self.program.multipliers


class PenalizedProblem(LocalProblem):
    """Add price·(Ax − s) + penalty/2·‖Ax − s‖², with s in the agent's share of the rows' bounds."""

    def penalize(self, matrix: Floats, bounds: tuple[Floats, Floats], penalty: float) -> None:
        """Take A, the bounds on s and the penalty, and make the problem ready."""
        self.matrix = matrix
        self._bounds = bounds
        self._penalty = penalty
        # A row that the agent has no part in needs no solver.
        self._rows = np.flatnonzero(matrix.any(axis=1))
        # Ax − s is `_usage` times these variables of the program.
        self._variables = np.arange(matrix.shape[1])
        self._usage = matrix[self._rows]
        if penalty and len(self._rows):
            share = self.program.variables(self._rows.shape)
            limits = (side[None, self._rows] for side in bounds)
            self.program.constrain(Form.identity(*limits), share[None])
            self._variables = np.concatenate([self._variables, share])
            self._usage = np.hstack([self._usage, -np.eye(len(share))])
            square = penalty * self._usage.T @ self._usage
            self.program.quadratic_cost(self._variables[:, None], self._variables, square)
        self.ready()

    def at(self, price: Floats) -> tuple[Floats, Floats]:
        """Return x, and Ax − s. With no penalty, s is left out."""
        linear = self.linear.copy()
        linear[self._variables] += price[self._rows] @ self._usage
        variables, _ = self.solve(linear)
        x = np.array(variables[: len(self.components)])
        usage = self.matrix @ x
        if self._penalty:
            usage -= np.clip(usage + price / self._penalty, *self._bounds)
        return x, usage
