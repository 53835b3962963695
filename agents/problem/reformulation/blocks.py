"""Sort the rows of a sparse matrix into blocks, each over the components that its rows name."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpgd.agents.sparse import DENSE_UP_TO, Sparse
from cpgd.comm.arrays import Ints, positions_by_key
from cpgd.comm.graphs.groups import Groups
from cpgd.comm.keys import pack, unpack


def row_of_entries(matrix: Any) -> Ints:
    """Return the row of each stored entry of a CSR matrix."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def supports(matrix: Any, owner: Ints) -> Groups:
    """Return the owners that each row mentions."""
    return Groups.from_pairs(row_of_entries(matrix), owner[matrix.indices], matrix.shape[0])


def linked(matrix: Any, kind: Ints) -> Ints:
    """Return a number for each row, which is the same for rows that are linked.

    Two rows are linked if they have the same `kind` and share a column, or through other such rows.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    height = matrix.shape[0]
    row = row_of_entries(matrix)
    places, place = np.unique(pack(kind[row], matrix.indices), return_inverse=True)
    size = height + len(places)
    graph = sparse.coo_array((np.ones(len(row), np.int8), (row, height + place)), (size, size))
    return np.asarray(connected_components(graph, directed=False)[1][:height], np.intp)


class Blocks(NamedTuple):
    """Blocks of one shape."""

    rows: Ints  # (m, r): of the whole matrix
    columns: Ints  # (m, k)
    matrices: NDArray[Any]  # (m, r, k), or one sparse matrix as a parameter


def blocks_of(matrix: Any, block: Ints, *, always_dense: bool = False) -> Iterator[Blocks]:
    """Gather the rows that share a number in `block`. Small or full blocks are dense."""
    from scipy import sparse

    if len(block) == 0:
        return
    block = np.unique(block, return_inverse=True)[1]
    rows = Groups.from_pairs(block, np.arange(len(block)), int(block.max()) + 1)
    matrix = matrix[rows.members]
    row = row_of_entries(matrix)
    owner = rows.owners[row]
    keys, column = np.unique(pack(owner, matrix.indices), return_inverse=True)
    columns = Groups.from_pairs(*unpack(keys), rows.total)
    # From here on, an entry's row and column count within its block.
    row = row - rows.offsets[owner]
    column = column - columns.offsets[owner]
    entries = Groups(matrix.indptr[rows.offsets].astype(np.intp), np.arange(matrix.nnz))
    heights, widths = rows.sizes, columns.sizes
    small = heights * widths <= DENSE_UP_TO
    full = (heights <= 100) & (heights * widths <= 4 * entries.sizes)
    dense = small | full | always_dense
    # Dense blocks of one shape go together, and each sparse one goes alone.
    kinds = np.where(dense, pack(heights, widths), -1 - np.arange(rows.total))
    for chosen in positions_by_key(kinds):
        count, height, width = len(chosen), int(heights[chosen[0]]), int(widths[chosen[0]])
        held = entries.take(chosen)
        at = held.members
        if dense[chosen[0]]:
            matrices = np.zeros((count, height, width))
            matrices[held.owners, row[at], column[at]] = matrix.data[at]
        else:
            one = sparse.coo_array((matrix.data[at], (row[at], column[at])), (height, width))
            matrices = Sparse.of(one).as_parameter()
        yield Blocks(
            rows.take(chosen).members.reshape(count, height),
            columns.take(chosen).members.reshape(count, width),
            matrices,
        )
