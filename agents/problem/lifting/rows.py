"""Linear rows as cliques: each binds only the agents that it mentions.

Rows over the same agents that share components join in one affine block, with a hidden slack for
each inequality. Its projection solves them together, which saves many rounds.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cpgd.agents.batch import Batch
from cpgd.agents.factor import RowPattern
from cpgd.agents.kinds import set_kind
from cpgd.agents.sets import build_set
from cpgd.agents.sets.sparse_linear import SparseAffine
from cpgd.comm.arrays import Bools, Floats, Ints

from .extension import Extension
from .parallel import eliminated, is_empty, nearly_parallel
from .pooling import blocks_of, linked, row_of_entries, supports

WIDTH = 2**31 - 1  # of the matrices here, so that new components fit in


class Rows(NamedTuple):
    """lower ≤ matrix·x ≤ upper. A row stands for row `number` of the user's set `label`."""

    matrix: Any
    lower: Floats
    upper: Floats
    label: Ints
    number: Ints
    share: Floats  # its multiplier's part in the user's

    @staticmethod
    def of(batches: list[Batch]) -> "Rows":
        parts = []
        for batch in batches:
            (form,) = build_set(batch).forms() or []
            shape = batch.rows, form.height
            row = np.arange(batch.rows)[:, None] * form.height + form.row
            matrix = matrix_of(row, batch.index[:, form.column], form.value, shape[0] * shape[1])
            notes = form.lower, form.upper, batch.label[:, None], np.arange(form.height), 1.0
            parts.append(Rows(matrix, *(np.broadcast_to(a, shape).ravel() for a in notes)))
        return Rows.joined(parts)

    @staticmethod
    def joined(parts: list["Rows"]) -> "Rows":
        matrices, *notes = zip(*parts, strict=True)
        return Rows(sparse.vstack(matrices, format="csr"), *map(np.concatenate, notes))

    def take(self, chosen: Ints | Bools) -> "Rows":
        return Rows._make(part[chosen] for part in self)

    def units(self) -> Floats:
        """Return the geometric mean of each row's coefficients."""
        matrix = self.matrix
        logs = np.bincount(row_of_entries(matrix), np.log(np.abs(matrix.data)), matrix.shape[0])
        return np.asarray(np.exp(logs / np.maximum(np.diff(matrix.indptr), 1)))


def matrix_of(row: Ints, column: Ints, value: Floats, height: int) -> Any:
    """The arrays broadcast."""
    rows, columns, values = (a.ravel() for a in np.broadcast_arrays(row, column, value))
    kept = values != 0
    return sparse.csr_array((values[kept], (rows[kept], columns[kept])), (height, WIDTH))


def inner_rows(extension: Extension) -> list[Rows]:
    """Take out the user's linear sets that bind a single agent, and return their rows."""
    inner = []
    for batches in (extension.own_sets, extension.constraints):
        kept = []
        for batch in batches:
            agents = extension.agent_of[batch.index]
            alone = (agents == agents[:, :1]).all(axis=1) & bool(set_kind(batch).coefficients)
            alone &= batch.label < extension.problem.names.total
            inner += [batch.take(np.flatnonzero(alone))] if alone.any() else []
            kept += [] if alone.all() else [batch.take(np.flatnonzero(~alone))]
        batches[:] = kept
    if not inner:
        return []
    rows = Rows.of(inner)
    extension.expect_prices(rows.label, rows.number)
    return [rows]


def add_rows(extension: Extension, rows: Rows) -> None:
    binding = np.isfinite(rows.lower) | np.isfinite(rows.upper)
    rows = rows.take(binding & (np.diff(rows.matrix.indptr) > 0))
    if len(rows.label) == 0:
        return
    block = linked(rows.matrix, supports(rows.matrix, extension.agent_of).kinds())
    # Rows that contradict each other stay apart, where the run's own test of feasibility sees it.
    apart = np.isin(block, block[_unmet(rows, block)])
    block[apart] = block.max() + 1 + np.arange(np.count_nonzero(apart))
    rows = _with_slacks(
        extension, rows, (np.bincount(block)[block] > 1) & (rows.lower < rows.upper)
    )
    for chosen, index, matrices in blocks_of(rows.matrix, block):
        lower, upper = rows.lower[chosen], rows.upper[chosen]
        batch = extension.batch("linear", index, A=matrices, lower=lower, upper=upper)
        extension.derive(batch, rows.label[chosen], rows.number[chosen], rows.share[chosen])
        extension.constraints.append(batch)


def join_parallel(extension: Extension, rows: Rows) -> None:
    matrix = rows.matrix
    row, column = row_of_entries(matrix), matrix.indices.astype(np.intp)
    for cluster in nearly_parallel(row, column, matrix.data):
        some = rows.take(cluster)
        ((_, index, matrices),) = blocks_of(some.matrix, 0 * cluster, always_dense=True)
        reduced, lower, upper, pivot, factors = eliminated(matrices[0], some.lower, some.upper)
        batch = extension.batch(
            "linear", index, A=reduced[None], lower=lower[None], upper=upper[None]
        )
        extension.derive(batch, some.label[None], some.number[None], some.share)
        if factors.any():
            same = np.full((1, len(cluster)), pivot)
            extension.derive(
                batch, some.label[same], some.number[same], -factors * some.share[pivot]
            )
        if is_empty(batch):
            extension.contradiction += some.label.tolist()
        else:
            extension.constraints.append(batch)


def _unmet(rows: Rows, block: Ints) -> Ints:
    """Solve each block's equalities, and return those that the solution does not meet."""
    equal = np.flatnonzero(rows.lower == rows.upper)
    equal = equal[np.bincount(block[equal])[block[equal]] > 1]
    if len(equal) == 0:
        return equal
    matrix = rows.matrix[equal]
    keys = block[equal][row_of_entries(matrix)] << 32 | matrix.indices
    column = np.unique(keys, return_inverse=True)[1]
    matrix = sparse.csr_array((matrix.data, column, matrix.indptr))
    # The second target has a solution, which tests whether the factor is accurate enough.
    ones, missed = np.ones((1, matrix.shape[1])), np.zeros(len(equal), bool)
    for target in (rows.lower[equal], matrix @ np.sin(np.arange(matrix.shape[1]) ** 2.0)):
        z = SparseAffine(RowPattern(matrix), target, ones)(0 * ones)[0]
        length, size = abs(matrix).sum(axis=1), np.zeros(block.max() + 1)
        np.maximum.at(size, block[equal], abs(matrix) @ np.abs(z) / length)
        missed |= ~(np.abs(matrix @ z - target) <= 1e-11 * length * size[block[equal]])
    return equal[missed]


def _with_slacks(extension: Extension, rows: Rows, wanted: Bools) -> Rows:
    """Turn the wanted rows into equalities, each with a bounded slack in the units of x."""
    chosen, matrix = np.flatnonzero(wanted), rows.matrix
    if len(chosen) == 0:
        return rows
    unit = rows.units()[chosen]
    slack = extension.components(extension.agent_of[matrix.indices[matrix.indptr[chosen]]])
    lower, upper = ((side[chosen] / unit)[:, None] for side in (rows.lower, rows.upper))
    box = extension.batch("box", slack[:, None], lower=lower, upper=upper)
    extension.derive(box, rows.label[chosen, None], rows.number[chosen, None], 0.0)
    extension.own_sets.append(box)
    return rows._replace(
        matrix=matrix_of(
            np.append(row_of_entries(matrix), chosen),
            np.append(matrix.indices, slack),
            np.append(matrix.data, -unit),
            len(wanted),
        ),
        lower=np.where(wanted, 0, rows.lower),
        upper=np.where(wanted, 0, rows.upper),
    )
