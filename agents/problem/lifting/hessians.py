"""Split a sparse quadratic cost into convex pieces over few agents each.

A diagonally dominant matrix is a sum of pieces on its graph's edges. Any other is a sum of pieces
on the cliques of a chordal graph around its own, which a sparse LDLᵀ factor finds.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cpgd.agents.batch import Batch
from cpgd.agents.factor import square_root
from cpgd.agents.objectives.semidefinite import allowance, made_definite
from cpgd.agents.sparse import Sparse
from cpgd.comm.arrays import Floats, Ints, positions_by_key

from .extension import Extension
from .pooling import blocks_of, linked, row_of_entries, supports

# The pieces may hold this many times the matrix's entries. Past that, a part stays whole.
GROWTH = 30
# A diagonal entry may fall short of dominance by this share, as in a rounded Laplacian.
SHORTFALL = 1e-8
PIVOT_SHIFT = 1e-14  # of the diagonal, so that a singular matrix has a factor


def split_hessian(extension: Extension, batch: Batch) -> None:
    assert batch.sparse
    matrix, index = batch.sparse.csr(batch.rows), batch.index.ravel()
    matrix = sparse.csr_array((matrix + matrix.T) / 2)
    matrix.eliminate_zeros()
    part = connected_components(matrix, directed=False)[1]
    upper = sparse.triu(matrix, 1, format="coo")
    coupling = np.bincount(np.append(upper.row, upper.col), np.tile(abs(upper.data), 2), len(index))
    spare = matrix.diagonal() - coupling
    short = (spare < -SHORTFALL * coupling) & (coupling > 0)
    dominant = ~np.isin(part, part[short])

    edge = dominant[upper.row]
    root = np.sqrt(np.abs(upper.data[edge]))
    values = np.stack([root, np.copysign(root, upper.data[edge])], axis=1).ravel()
    ends = np.stack([upper.row[edge], upper.col[edge]], axis=1).ravel()
    pairs = sparse.csr_array((values, ends, 2 * np.arange(len(root) + 1)), (len(root), len(index)))
    _add_squares(extension, pairs, np.arange(len(root)), index)
    diagonal = np.where(dominant, np.maximum(spare, 0), 0)
    others = np.flatnonzero(~dominant)
    growth = allowance(matrix.diagonal())
    for alike in positions_by_key(part[others]):
        chosen = others[alike]
        _add_part(extension, matrix[chosen][:, chosen], index[chosen], growth[chosen])

    linear = np.broadcast_to(batch.params["q"], batch.index.shape).reshape(-1, 1)
    constant = np.zeros(len(index))
    constant[0] = np.broadcast_to(batch.params["r"], batch.rows).sum()
    extension.terms.append(
        extension.batch("quadratic", index[:, None], P=diagonal[:, None], q=linear, r=constant)
    )


def _add_part(extension: Extension, matrix: Any, index: Ints, growth: Floats) -> None:
    """Add a connected part of the matrix. Rounding may excuse so much `growth` of its diagonal."""
    root = square_root(matrix, PIVOT_SHIFT) if (matrix.diagonal() > 0).all() else None
    if root is None and (definite := made_definite(matrix, growth)) is not None:
        matrix = definite
        root = square_root(matrix, 0.0)
    if root is not None:
        root = sparse.csr_array(root)
        clique = _cliques(root)
        held = np.zeros(root.shape[0])
        np.maximum.at(held, clique, np.diff(root.indptr))
        if held @ held <= GROWTH * matrix.nnz:
            _add_squares(extension, root, clique, index)
            return
    _add_cost(extension, index[None], Sparse.of(matrix).as_parameter())


def _cliques(root: Any) -> Ints:
    """Name, for each row of a triangular factor, a row that covers it and that none covers."""
    pattern = sparse.csr_array((np.ones(root.nnz), root.indices, root.indptr), root.shape)
    sizes, last = np.diff(root.indptr), np.zeros(root.shape[1], np.intp)
    row = row_of_entries(root)
    np.maximum.at(last, root.indices, row)
    # In the elimination tree, only a child can cover a row. Its parent is its next pivot.
    parent, later = np.full(len(sizes), len(sizes)), last[root.indices] > row
    np.minimum.at(parent, row[later], last[root.indices][later])
    child = np.flatnonzero(parent < len(sizes))
    shared = pattern[child].multiply(pattern[parent[child]]).sum(axis=1)
    clique = np.arange(len(sizes))
    for covering in child[shared == sizes[parent[child]]].tolist():
        clique[parent[covering]] = clique[covering]
    return clique


def _add_squares(extension: Extension, root: Any, clique: Ints, index: Ints) -> None:
    """Add ½‖root·x‖². A row goes with the row `clique`, and those over the same agents join."""
    if root.shape[0] == 0:
        return
    block = linked(root, supports(root, extension.agent_of[index]).kinds()[clique])
    for _, columns, matrices in blocks_of(root, block):
        if matrices.dtype == object:
            one = matrices[0].csr()
            _add_cost(extension, index[columns], Sparse.of(one.T @ one).as_parameter())
        else:
            _add_cost(extension, index[columns], matrices.mT @ matrices)


def _add_cost(extension: Extension, index: Ints, hessians: Floats) -> None:
    zero = np.zeros((1, index.shape[1]))
    extension.add_term(extension.batch("quadratic", index, P=hessians, q=zero, r=zero[:, 0]))
