"""Squares and logistic losses of long expressions, gathered into terms with a matrix of data."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cpgd.comm.arrays import Bools, Ints, positions_by_key
from cpgd.scenarios.importers.cvxpy_model.form import Pieces

from .draft import Draft
from .layout import Layout

# A term keeps a square matrix over its components. Up to the first size that costs little, and
# up to the second it is worth it if the data is about as large, and not mostly zeros.
SMALL, LARGE = 200, 2000
LEAST_DENSITY = 0.05


def add_data_terms(layout: Layout, draft: Draft, pieces: Pieces) -> Bools:
    """Join the rows that mention the same agents and share components. Return those taken."""
    form, rows = layout.form, pieces.rows[:, 0]
    entries, mentions = form.G[rows].tocoo(), layout.mentions(pieces.rows)
    # Equal sums of random keys mean equal sets of agents. A collision would only join two terms.
    keys = np.random.default_rng(0).integers(2**63, size=len(layout.sizes))
    company = np.unique(
        np.add.reduceat(keys[mentions.indices], mentions.indptr[:-1]), return_inverse=True
    )[1]
    # A slot is a column as the rows over one set of agents see it.
    slots, slot = np.unique(company[entries.row] * layout.width + entries.col, return_inverse=True)
    nodes = len(rows) + len(slots)
    graph = sparse.csr_array((np.ones(entries.nnz), (entries.row, len(rows) + slot)), (nodes,) * 2)
    count, labels = connected_components(graph, directed=False)
    row_term, slot_term = labels[: len(rows)], labels[len(rows) :]
    height, width = np.bincount(row_term), np.bincount(slot_term)
    entry_term = row_term[entries.row]
    dense = np.bincount(entry_term) >= LEAST_DENSITY * height * width
    taken = (width <= SMALL) | (dense & (width <= np.minimum(4 * height, LARGE)))
    if layout.relayed:
        taken[row_term[np.diff(mentions.indptr) > 1]] = False

    row_order, row_start, row_place = _grouped(row_term, height)
    slot_order, slot_start, slot_place = _grouped(slot_term, width)
    shape = np.where(taken, height * (width.max() + 1) + width, -1)
    number = np.empty(count, np.intp)
    for terms, inside in zip(
        positions_by_key(shape), positions_by_key(shape[entry_term]), strict=True
    ):
        if not taken[terms[0]]:
            continue
        number[terms] = np.arange(len(terms))
        own = row_order[row_start[terms, None] + np.arange(height[terms[0]])]
        columns = slots[slot_order[slot_start[terms, None] + np.arange(width[terms[0]])]]
        columns %= layout.width
        data = np.zeros((*own.shape, columns.shape[1]))
        at = number[entry_term[inside]], row_place[entries.row[inside]], slot_place[slot[inside]]
        data[at] = entries.data[inside]
        weight = pieces.weight[own]
        if pieces.kind == "logistic":
            labels = -np.ones(own.shape[1])
            draft.cost(
                "logistic", columns, A={"each": data}, labels=labels, weight={"each": weight}
            )
        else:
            root = np.sqrt(2 * weight)
            data, target = root[..., None] * data, -root * form.h[rows[own]]
            draft.cost("least_squares", columns, A={"each": data}, b={"each": target})
    return np.asarray(taken[row_term])


def _grouped(labels: Ints, counts: Ints) -> tuple[Ints, Ints, Ints]:
    """Return the order by label, where each label starts in it, and each place from there."""
    order, starts = np.argsort(labels, kind="stable"), np.cumsum(counts) - counts
    places = np.empty(len(labels), np.intp)
    places[order] = np.arange(len(labels)) - starts[labels[order]]
    return order, starts, places
