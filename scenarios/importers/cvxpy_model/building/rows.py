"""Linear rows, as boxes, consensus and sparse linear blocks."""

import numpy as np
from scipy import sparse

from cpgd.comm.arrays import Bools, Floats, Ints, positions_by_key
from cpgd.comm.keys import pack
from cpgd.scenarios.importers.cvxpy_model.form import Sparse

from .bounds import Crossed, add_boxes
from .consensus import add_consensus
from .draft import Draft, Reading, each
from .layout import Helpers, Layout


def add_rows(layout: Layout, draft: Draft) -> None:
    """Add the form's equalities and inequalities, each as the simplest block that states it."""
    form = layout.form
    equal = np.zeros(len(form.h), bool)
    equal[form.zero] = True
    rows = _restricting_rows(layout, equal)

    single = layout.lengths[rows] == 1
    crossed = add_boxes(layout, draft, rows[single], equal[rows[single]])
    in_consensus = add_consensus(layout, draft, form.zero[form.h[form.zero] == 0])
    rows = np.setdiff1d(rows[~single], in_consensus, assume_unique=True)
    _add_infeasible(layout, draft, rows[layout.lengths[rows] == 0], crossed, equal)

    rows = rows[layout.lengths[rows] > 1]
    for places in positions_by_key(pack(form.source[rows], equal[rows].astype(np.intp))):
        own = rows[places]
        bound = {"equals" if equal[own[0]] else "upper": form.h[own]}
        reading = Reading(own[None], np.ones(1))
        _add_linear(layout, draft, form.name_of(own[0]), -form.G[own], [reading], bound)


def _restricting_rows(layout: Layout, equal: Bools) -> Ints:
    """Return the linear rows, without those that hold for every x, up to rounding."""
    form = layout.form
    finite = form.nonnegative[form.h[form.nonnegative] < np.inf]
    rows = np.concatenate([form.zero, finite])
    constant = layout.lengths[rows] == 0
    violation_at_zero = np.where(equal[rows], np.abs(form.h[rows]), -form.h[rows])
    holds = violation_at_zero <= form.least_rounding
    doubtful = constant & ~holds
    if doubtful.any():
        holds[doubtful] = violation_at_zero[doubtful] <= form.rounding(rows[doubtful])
    return np.asarray(rows[~(constant & holds)])


def _add_infeasible(
    layout: Layout, draft: Draft, constant_rows: Ints, crossed: Crossed, equal: Bools
) -> None:
    """State each row that cannot hold through a helper, for the run to find and name the conflict.

    Stated directly it would be an empty set, which a scenario refuses as a mistake.
    """
    form = layout.form
    rows = np.concatenate([constant_rows, crossed.rows])
    if not len(rows):
        return
    helpers = layout.arguments(rows[:, None], fits=False).columns
    for own in positions_by_key(form.source[rows]):
        name = form.name_of(rows[own[0]])
        readings = [Reading(rows[own, None], -np.ones(1))]
        upper = each(np.where(equal[rows[own]], 0, np.inf))
        draft.constraint("linear", name, helpers[own], readings, A=[[1.0]], lower=0, upper=upper)
    _repeat_lower_bounds(layout, draft, crossed, helpers[len(constant_rows) :])


def _repeat_lower_bounds(layout: Layout, draft: Draft, crossed: Crossed, helpers: Ints) -> None:
    """Repeat each lower bound on the helper of the row that it crosses, so the conflict shows."""
    form = layout.form
    value = layout.entry(crossed.rows).coefficient * crossed.gap  # of the row, at the lower bound
    lower = np.where(value > 0, value, -np.inf)
    upper = np.where(value > 0, np.inf, value)
    clear = np.flatnonzero(crossed.clear)
    for places in positions_by_key(form.source[crossed.lower_rows[clear]]):
        own = clear[places]
        name = form.name_of(crossed.lower_rows[own[0]])
        bounds = {"lower": each(lower[own]), "upper": each(upper[own])}
        draft.constraint("box", name, helpers[own], [], **bounds)


def add_helper_definitions(layout: Layout, draft: Draft) -> None:
    """Make each helper equal the expression that it stands for."""
    if not layout.helpers:
        return
    form = layout.form
    helpers = Helpers(
        columns=np.concatenate([batch.columns for batch in layout.helpers]),
        rows=np.concatenate([batch.rows for batch in layout.helpers]),
        unit=np.concatenate([batch.unit for batch in layout.helpers]),
        owner=np.concatenate([batch.owner for batch in layout.helpers]),
    )
    constant = layout.lengths[helpers.rows] == 0
    for own in positions_by_key(pack(form.source[helpers.rows], constant.astype(np.intp))):
        columns = helpers.columns[own]
        rows = helpers.rows[own]
        unit = helpers.unit[own]
        name = f"helpers of {form.name_of(rows[0])}"
        value = form.h[rows] / unit
        if constant[own[0]]:
            draft.constraint("box", name, columns[:, None], [], equals=each(value))
            continue
        # Each row is: helper − Gx / unit = h / unit.
        entries = form.G[rows].tocoo()
        entry_rows = np.append(entries.row, np.arange(len(rows)))
        entry_columns = np.append(entries.col, columns)
        data = np.append(-entries.data / unit[entries.row], np.ones(len(rows)))
        matrix = sparse.csr_array((data, (entry_rows, entry_columns)), (len(rows), layout.width))
        _add_linear(layout, draft, name, matrix, [], {"equals": value})


def _add_linear(
    layout: Layout,
    draft: Draft,
    name: str,
    matrix: Sparse,
    readings: list[Reading],
    bound: dict[str, Floats],
) -> None:
    """Add one sparse `linear` constraint, over the columns that the matrix mentions."""
    columns, indices = np.unique(matrix.indices, return_inverse=True)
    shape = (matrix.shape[0], len(columns))
    narrow = sparse.csr_array((matrix.data, indices, matrix.indptr), shape)
    keys = {"A": narrow, **bound, **layout.relay_keys}
    draft.constraint("linear", name, columns[None], readings, **keys)
