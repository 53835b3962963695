"""State the constraints between agents as coupling rows: lower ≤ Σ A_i·x_i ≤ upper."""

from typing import NamedTuple

import numpy as np

from cpgd.agents.batch import Batch
from cpgd.agents.form import Form
from cpgd.agents.sets import build_set
from cpgd.comm.arrays import Floats, Ints
from cpgd.comm.graphs.cliques import TooLarge
from cpgd.comm.graphs.groups import Groups
from cpgd.comm.graphs.placement import connected_parts

from .problem import Problem, Unfit

MAX_ENTRIES = 20_000_000  # of A, of which each agent holds its columns as a dense matrix


class CouplingRows(NamedTuple):
    matrix: Floats
    lower: Floats
    upper: Floats
    labels: Ints  # the constraint that each row comes from
    edges: Ints  # of the network, which is connected, so that every agent can price every row


def coupling_rows(problem: Problem) -> CouplingRows:
    """Raise `Unfit` or `TooLarge` if the problem cannot be stated so."""
    edges = problem.network()
    parts = connected_parts(Groups.from_rows([edges]), problem.agents)
    if parts > 1:
        raise Unfit(f"it needs a connected network, and this one has {parts} parts")
    shared: list[Batch] = []
    for batch in problem.constraints:
        problem.sort_into(batch, [], shared)

    blocks, lower, upper, labels = [], [], [], []
    height = 0
    for batch in shared:
        for form in _linear_forms(problem, batch):
            height += batch.rows * form.height
            if height * problem.size > MAX_ENTRIES:
                raise TooLarge(f"the coupling matrix has more than {MAX_ENTRIES:,} entries")
            blocks.append(_dense_rows(batch, form, problem.size))
            lower.append(np.broadcast_to(form.lower, (batch.rows, form.height)).ravel())
            upper.append(np.broadcast_to(form.upper, (batch.rows, form.height)).ravel())
            labels.append(np.repeat(batch.label, form.height))
    if not blocks:
        raise Unfit("no constraint couples the agents")
    return CouplingRows(
        matrix=np.concatenate(blocks),
        lower=np.concatenate(lower),
        upper=np.concatenate(upper),
        labels=np.concatenate(labels),
        edges=edges,
    )


def _linear_forms(problem: Problem, batch: Batch) -> list[Form]:
    forms = build_set(batch).forms()
    if forms is None or not all(form.linear for form in forms):
        name = problem.names[int(batch.label[0])]
        raise Unfit(f"it couples agents by linear constraints only, and {name} is not one")
    return forms


def _dense_rows(batch: Batch, form: Form, columns: int) -> Floats:
    """Return the form's rows for each of the batch's sets in turn, over all components."""
    matrix = np.zeros((batch.rows, form.height, columns))
    each_set = np.arange(batch.rows)[:, None]
    matrix[each_set, form.row, batch.index[:, form.column]] = form.value
    return matrix.reshape(-1, columns)
