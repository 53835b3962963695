"""Squares and logistic losses of long expressions, gathered into terms with a matrix of data."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cpgd.comm.arrays import (
    Bools,
    Floats,
    Ints,
    distinct_numbers,
    numbers_within,
    offsets_of,
    positions_by_key,
)
from cpgd.comm.keys import pack, unpack
from cpgd.scenarios.importers.cvxpy_model.form import Pieces, Sparse

from .draft import Draft
from .layout import Layout

# A term keeps a square matrix over its components. Up to SMALL components that costs little, and
# up to LARGE it is worth it if the data is about as large, and not mostly zeros.
SMALL = 200
LARGE = 2000
LEAST_DENSITY = 0.05


class _Membership:
    """The term of each row, or of each column, and their order within the terms."""

    def __init__(self, term: Ints) -> None:
        self.term = term
        self.counts = np.bincount(term)  # for each term
        self._order = np.argsort(term, kind="stable")
        self._starts = offsets_of(self.counts)
        self.place = np.empty(len(term), np.intp)  # of each member within its term
        self.place[self._order] = numbers_within(self.counts)

    def members(self, terms: Ints) -> Ints:
        """Return a row of members for each of some terms, which must have equally many."""
        places = np.arange(self.counts[terms[0]])
        return np.asarray(self._order[self._starts[terms, None] + places])


def add_data_terms(layout: Layout, draft: Draft, pieces: Pieces) -> Bools:
    """Join the rows that mention the same agents and share components. Return those taken."""
    rows = pieces.rows[:, 0]
    entries = layout.form.G[rows].tocoo()
    mentions = layout.mentions(pieces.rows)

    # A slot is a column as the rows over one set of agents see it. A term is a connected
    # component of the graph that joins each row to its slots.
    agent_set = _number_agent_sets(mentions)
    slot_keys, entry_slot = np.unique(
        pack(agent_set[entries.row], entries.col), return_inverse=True
    )
    _, slot_column = unpack(slot_keys)
    nodes = len(rows) + len(slot_keys)
    edges = (entries.row, len(rows) + entry_slot)
    graph = sparse.csr_array((np.ones(entries.nnz), edges), (nodes, nodes))
    count, term = connected_components(graph, directed=False)
    of_rows = _Membership(term[: len(rows)])
    of_slots = _Membership(term[len(rows) :])
    entry_term = of_rows.term[entries.row]

    height = of_rows.counts
    width = of_slots.counts
    dense = np.bincount(entry_term) >= LEAST_DENSITY * height * width
    taken = (width <= SMALL) | (dense & (width <= np.minimum(4 * height, LARGE)))
    if layout.relayed:
        has_several_agents = np.diff(mentions.indptr) > 1
        taken[of_rows.term[has_several_agents]] = False

    # The terms of one shape form a block.
    shape = np.where(taken, pack(height, width), -1)
    place_in_block = np.empty(count, np.intp)
    for terms, inside in zip(
        positions_by_key(shape), positions_by_key(shape[entry_term]), strict=True
    ):
        if not taken[terms[0]]:
            continue
        place_in_block[terms] = np.arange(len(terms))
        own = of_rows.members(terms)
        columns = slot_column[of_slots.members(terms)]
        data = np.zeros((*own.shape, columns.shape[1]))
        data[
            place_in_block[entry_term[inside]],
            of_rows.place[entries.row[inside]],
            of_slots.place[entry_slot[inside]],
        ] = entries.data[inside]
        if pieces.kind == "logistic":
            _add_logistic(draft, columns, data, pieces.weight[own])
        else:
            _add_least_squares(draft, columns, data, pieces.weight[own], layout.form.h[rows[own]])
    return np.asarray(taken[of_rows.term])


def _number_agent_sets(mentions: Sparse) -> Ints:
    """Number the rows, so that those that mention the same agents get the same number."""
    # Equal sums of random keys mean equal sets of agents. A collision would only join two terms.
    keys = np.random.default_rng(0).integers(2**63, size=mentions.shape[1])
    return distinct_numbers(np.add.reduceat(keys[mentions.indices], mentions.indptr[:-1]))


def _add_logistic(draft: Draft, columns: Ints, data: Floats, weight: Floats) -> None:
    """Add Σ weight · log(1 + exp(data · x)), which is the logistic loss for the label −1."""
    labels = -np.ones(weight.shape[1])
    draft.cost("logistic", columns, A={"each": data}, labels=labels, weight={"each": weight})


def _add_least_squares(
    draft: Draft, columns: Ints, data: Floats, weight: Floats, shift: Floats
) -> None:
    """Add Σ weight · (data · x + shift)², as ½‖Ax − b‖²."""
    root = np.sqrt(2 * weight)
    matrix = root[..., None] * data
    draft.cost("least_squares", columns, A={"each": matrix}, b={"each": -root * shift})
