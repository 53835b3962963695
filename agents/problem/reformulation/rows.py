"""Linear rows as one sparse matrix, with the stated row that each stands for."""

from typing import Any, NamedTuple

import numpy as np

from cpgd.agents.batch import Batch
from cpgd.agents.sets import build_set
from cpgd.comm.arrays import Bools, Floats, Ints
from cpgd.comm.keys import pack, unpack

from .blocks import row_of_entries
from .solution import Origins

WIDTH = 2**31 - 1  # of the matrices here, so that new components fit in


class Rows(NamedTuple):
    """lower ≤ matrix·x ≤ upper."""

    matrix: Any  # scipy's csr_array
    lower: Floats
    upper: Floats
    source: Ints  # the key of the stated row that each stands for
    share: Floats  # of its multiplier, which that row gets

    @staticmethod
    def of(batches: list[Batch]) -> "Rows":
        parts = []
        for batch in batches:
            (form,) = build_set(batch).forms() or []
            shape = batch.rows, form.height
            height = batch.rows * form.height
            row = np.arange(batch.rows)[:, None] * form.height + form.row
            rows = Rows(
                matrix=matrix_of(row, batch.index[:, form.column], form.value, height),
                lower=np.broadcast_to(form.lower, shape).ravel(),
                upper=np.broadcast_to(form.upper, shape).ravel(),
                source=row_keys(batch.label, form.height),
                share=np.ones(height),
            )
            parts.append(rows)
        return Rows.joined(parts)

    @staticmethod
    def joined(parts: list["Rows"]) -> "Rows":
        from scipy import sparse

        matrices, *vectors = zip(*parts, strict=True)
        return Rows(sparse.vstack(matrices, format="csr"), *map(np.concatenate, vectors))

    @property
    def labels(self) -> Ints:
        """The stated set that each row comes from."""
        return unpack(self.source)[0]

    def take(self, chosen: Ints | Bools) -> "Rows":
        return Rows._make(part[chosen] for part in self)

    def units(self) -> Floats:
        """Return the geometric mean of each row's coefficients."""
        matrix = self.matrix
        logs = np.bincount(row_of_entries(matrix), np.log(np.abs(matrix.data)), matrix.shape[0])
        return np.asarray(np.exp(logs / np.maximum(np.diff(matrix.indptr), 1)))


def row_keys(labels: Ints, height: int) -> Ints:
    """Return the keys of all rows of some sets, each of which has `height` rows."""
    return pack(labels[:, None], np.arange(height)).ravel()


def origins_of(derived: Batch, source: Ints, share: Floats | float) -> Origins:
    """`source` has a line for each derived set, with the key that each of its rows stands for."""
    shares = np.broadcast_to(share, source.shape)
    return Origins(row_keys(derived.label, source.shape[1]), source.ravel(), shares.ravel())


def matrix_of(row: Ints, column: Ints, value: Floats, height: int) -> Any:
    """Return the sparse matrix with these entries. The arrays broadcast."""
    from scipy import sparse

    rows, columns, values = (each.ravel() for each in np.broadcast_arrays(row, column, value))
    kept = values != 0
    return sparse.csr_array((values[kept], (rows[kept], columns[kept])), (height, WIDTH))
