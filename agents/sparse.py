"""A sparse matrix as a parameter. It is plain arrays, so that holding one imports no scipy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpgd.comm.arrays import Floats, Ints

DENSE_UP_TO = 4096  # entries; a matrix this small is quicker dense, in a batch with its like


@dataclass(frozen=True, eq=False)
class Sparse:
    """The entries are sorted by row, then by column, and none is 0."""

    row: Ints
    column: Ints
    value: Floats
    shape: tuple[int, int]

    @staticmethod
    def of(matrix: Any) -> "Sparse":
        """Copy a scipy matrix, adding up repeated entries."""
        rows = matrix.tocsr(copy=True).astype(float)
        rows.sum_duplicates()
        rows.eliminate_zeros()
        row = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        return Sparse(row, rows.indices.astype(np.intp), rows.data, rows.shape)

    @property
    def small(self) -> bool:
        return self.shape[0] * self.shape[1] <= DENSE_UP_TO

    def dense(self) -> Floats:
        matrix = np.zeros(self.shape)
        matrix[self.row, self.column] = self.value
        return matrix

    def csr(self, copies: int = 1) -> Any:
        """Return a scipy matrix with so many copies along its diagonal."""
        from scipy.sparse import csr_array

        height, width = self.shape
        copy = np.arange(copies)[:, None]
        places = (self.row + height * copy).ravel(), (self.column + width * copy).ravel()
        return csr_array((np.tile(self.value, copies), places), (height * copies, width * copies))

    def as_parameter(self) -> NDArray[Any]:
        """Return it as a batch holds it: one row, which all share."""
        return np.array([self], object)
