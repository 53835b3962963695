"""The weighted projection onto any sets that have forms, by Clarabel."""

import numpy as np

from cpgd.agents.batch import Invalid
from cpgd.agents.conic import SOLVED, Program
from cpgd.comm.arrays import Floats

from .base import DIVERGED, Form, Projector


def conic_projector(forms: list[Form], weights: Floats) -> Projector:
    """Return the weighted projection onto the forms, at one call of Clarabel for each set."""
    size = weights.shape[1]
    variables = np.arange(size)
    programs = []
    for number, metric in enumerate(weights):
        program = Program(size)
        program.quadratic_cost(variables, variables, metric / metric.max())
        for form in forms:
            program.constrain(form.of_set(number), variables[None])
        programs.append((program, program.matrices()))

    def project(v: Floats) -> Floats:
        z = v.copy()
        for number, (program, data) in enumerate(programs):
            if not np.abs(v[number]).max() < DIVERGED:
                continue
            # Solving for the move, in units of the point, suits the solver's absolute tolerances.
            typical_bound = np.median(np.abs(np.append(data.constant, 0)))
            unit = max(np.abs(v[number]).max(), typical_bound) or 1.0
            start = np.append(v[number], np.zeros(program.size - size))
            shifted = (data.constant - data.rows @ start) / unit
            status, move = program.solve(data._replace(constant=shifted))
            if status not in SOLVED:
                empty = "PrimalInfeasible" in status
                cause = "have no point in common" if empty else f"defeated Clarabel ({status})"
                raise Invalid(f"the sets {cause}", number)
            z[number] += unit * move[:size]
        return z

    return project
