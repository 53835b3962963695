"""Split a sparse quadratic cost into convex pieces over few agents each.

A diagonally dominant matrix is a sum of pieces on its graph's edges. Any other is a sum of pieces
on the cliques of a chordal graph around its own, which a sparse LDLᵀ factor finds.
"""

from typing import Any

import numpy as np

from cpgd.agents.batch import Batch
from cpgd.agents.kinds import term_kind
from cpgd.agents.objectives.semidefinite import allowance, made_definite
from cpgd.agents.problem.problem import Problem, Unfit
from cpgd.agents.sparse import Sparse
from cpgd.comm.arrays import Floats, Ints, positions_by_key
from cpgd.comm.graphs.groups import missing_edge

from .blocks import blocks_of, linked, row_of_entries, supports
from .draft import Draft, take_out
from .solution import Solution
from .step import Step

# The pieces may hold this many times the matrix's entries. Past that, a part stays whole.
GROWTH = 30
# A diagonal entry may fall short of dominance by this share, as in a rounded Laplacian.
SHORTFALL = 1e-8
PIVOT_SHIFT = 1e-14  # of the diagonal, so that a singular matrix has a factor


class SparseHessians(Step[int]):
    """Its record is the number of batches that it split."""

    def apply(self, draft: Draft) -> int | None:
        costs = take_out(draft.costs, _is_sparse_quadratic)
        for batch in costs:
            _split(draft, batch)
        return len(costs) or None

    def invert(self, solution: Solution, record: int) -> Solution:
        """The pieces add up to the cost, and a cost has no multiplier."""
        return solution

    def check(self, problem: Problem) -> None:
        if problem.edges is None:
            return
        if gap := missing_edge(problem.members(problem.costs), problem.edges, problem.agents):
            a, b = problem.ids[list(gap[1:])]
            raise Unfit(
                f"a sparse P splits into convex pieces only if '{a}' and '{b}' are neighbors; add "
                f"that edge to the network, or write the pieces as costs of their own"
            )


def _is_sparse_quadratic(cost: Batch) -> bool:
    return term_kind(cost).couples_by_pattern and cost.of == "stack" and cost.sparse is not None


def _split(draft: Draft, batch: Batch) -> None:
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    assert batch.sparse
    index = batch.index.ravel()
    matrix = batch.sparse.csr(batch.rows)
    matrix = sparse.csr_array((matrix + matrix.T) / 2)
    matrix.eliminate_zeros()

    # Find the connected parts of the matrix that are diagonally dominant.
    part = connected_components(matrix, directed=False)[1]
    upper = sparse.triu(matrix, 1, format="coo")
    ends = np.append(upper.row, upper.col)
    off_diagonal = np.bincount(ends, np.tile(abs(upper.data), 2), len(index))
    spare = matrix.diagonal() - off_diagonal
    falls_short = (spare < -SHORTFALL * off_diagonal) & (off_diagonal > 0)
    dominant = ~np.isin(part, part[falls_short])

    # In those, the entry (i, j) becomes the piece ½|Pᵢⱼ|·(xᵢ ± xⱼ)².
    edge = dominant[upper.row]
    root = np.sqrt(np.abs(upper.data[edge]))
    values = np.stack([root, np.copysign(root, upper.data[edge])], axis=1).ravel()
    columns = np.stack([upper.row[edge], upper.col[edge]], axis=1).ravel()
    indptr = 2 * np.arange(len(root) + 1)
    pairs = sparse.csr_array((values, columns, indptr), (len(root), len(index)))
    _add_squares(draft, pairs, np.arange(len(root)), index)

    others = np.flatnonzero(~dominant)
    allowed_shift = allowance(matrix.diagonal())
    for alike in positions_by_key(part[others]):
        chosen = others[alike]
        _add_part(draft, matrix[chosen][:, chosen], index[chosen], allowed_shift[chosen])

    # What is left is a term for each component.
    diagonal = np.where(dominant, np.maximum(spare, 0), 0)
    linear = np.broadcast_to(batch.params["q"], batch.index.shape).reshape(-1, 1)
    constant = np.zeros(len(index))
    constant[0] = np.broadcast_to(batch.params["r"], batch.rows).sum()
    rest = draft.new_batch("quadratic", index[:, None], P=diagonal[:, None], q=linear, r=constant)
    draft.terms.append(rest)


def _add_part(draft: Draft, matrix: Any, index: Ints, allowed_shift: Floats) -> None:
    """Add a connected part of the matrix as pieces on cliques, or whole if those are too large.

    If rounding has left it indefinite, its diagonal may be raised within `allowed_shift`.
    """
    from scipy import sparse

    from cpgd.agents.factor import square_root

    root = square_root(matrix, PIVOT_SHIFT) if (matrix.diagonal() > 0).all() else None
    if root is None:
        definite = made_definite(matrix, allowed_shift)
        if definite is not None:
            matrix = definite
            root = square_root(matrix, 0.0)
    if root is not None:
        root = sparse.csr_array(root)
        clique = _cliques(root)
        sizes = np.zeros(root.shape[0])
        np.maximum.at(sizes, clique, np.diff(root.indptr))
        if sizes @ sizes <= GROWTH * matrix.nnz:
            _add_squares(draft, root, clique, index)
            return
    _add_cost(draft, index[None], Sparse.of(matrix).as_parameter())


def _cliques(root: Any) -> Ints:
    """Return, for each row of a triangular factor, a row that covers it and that no other covers.

    A row covers another if it has all the other's columns. The rows returned are maximal cliques.
    """
    from scipy import sparse

    height, width = root.shape
    row = row_of_entries(root)
    pivot_row = np.zeros(width, np.intp)  # the last row that has each column
    np.maximum.at(pivot_row, root.indices, row)

    # In the elimination tree, only a child can cover a row. Its parent is its next pivot.
    later = pivot_row[root.indices] > row
    parent = np.full(height, height)
    np.minimum.at(parent, row[later], pivot_row[root.indices][later])
    child = np.flatnonzero(parent < height)
    pattern = sparse.csr_array((np.ones(root.nnz), root.indices, root.indptr), root.shape)
    shared = pattern[child].multiply(pattern[parent[child]]).sum(axis=1)
    covers_parent = shared == np.diff(root.indptr)[parent[child]]
    clique = np.arange(height)
    for covering in child[covers_parent].tolist():
        clique[parent[covering]] = clique[covering]
    return clique


def _add_squares(draft: Draft, root: Any, clique: Ints, index: Ints) -> None:
    """Add ½‖root·x‖², as one cost for each block of rows.

    Row n counts as being over the agents of row `clique[n]`. Rows over the same agents that share
    components make a block.
    """
    if root.shape[0] == 0:
        return
    block = linked(root, supports(root, draft.agent_of[index]).kinds()[clique])
    for _, columns, matrices in blocks_of(root, block):
        if matrices.dtype == object:
            one = matrices[0].csr()
            _add_cost(draft, index[columns], Sparse.of(one.T @ one).as_parameter())
        else:
            _add_cost(draft, index[columns], matrices.mT @ matrices)


def _add_cost(draft: Draft, index: Ints, hessians: Floats) -> None:
    linear = np.zeros((1, index.shape[1]))
    batch = draft.new_batch("quadratic", index, P=hessians, q=linear, r=np.zeros(1))
    draft.stated.sort_into(batch, draft.terms, draft.costs)
