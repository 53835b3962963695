"""Linear rows, as boxes, consensus and sparse linear blocks."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cpgd.agents.rounding import clearly_contradict
from cpgd.comm.arrays import Bools, Floats, Ints, positions_by_key
from cpgd.scenarios.importers.cvxpy_model.form import Sparse

from .draft import Draft, Reading, each
from .layout import Helpers, Layout, repeats


class Crossed(NamedTuple):
    """Rows that bound a component from above, each under a lower bound."""

    rows: Ints
    lower_rows: Ints
    gap: Floats
    clear: Bools  # whether the gap is too large to leave to the run's tolerance


def add_rows(layout: Layout, draft: Draft) -> None:
    form, lengths = layout.form, layout.lengths
    equal = np.zeros(len(form.h), bool)
    equal[form.zero] = True
    rows = np.concatenate([form.zero, form.nonnegative[form.h[form.nonnegative] < np.inf]])
    miss = np.where(equal[rows], np.abs(form.h[rows]), -form.h[rows])
    holds = miss <= form.least_rounding
    doubtful = (lengths[rows] == 0) & ~holds
    if doubtful.any():
        holds[doubtful] = miss[doubtful] <= form.rounding(rows[doubtful])
    rows = rows[(lengths[rows] > 0) | ~holds]

    single = lengths[rows] == 1
    crossed = _add_boxes(layout, draft, rows[single], equal[rows[single]])
    agreeing = _add_consensus(layout, draft, form.zero[form.h[form.zero] == 0])
    rows = np.setdiff1d(rows[~single], agreeing, assume_unique=True)
    # A row that cannot hold goes through a helper, for the run to find and name the conflict.
    hopeless = np.concatenate([rows[lengths[rows] == 0], crossed.rows])
    if len(hopeless):
        columns = layout.arguments(hopeless[:, None], False).columns
        for own in positions_by_key(form.source[hopeless]):
            upper = each(np.where(equal[hopeless[own]], 0, np.inf))
            name = form.names[form.source[hopeless[own[0]]]]
            readings = [Reading(hopeless[own, None], -np.ones(1))]
            bounds = {"lower": 0, "upper": upper}
            draft.constraint("linear", name, columns[own], readings, A=[[1.0]], **bounds)
        _add_implied(layout, draft, crossed, columns[len(hopeless) - len(crossed.rows) :])
    rows = rows[lengths[rows] > 1]
    for places in positions_by_key(2 * form.source[rows] + equal[rows]):
        own = rows[places]
        bound = {"equals" if equal[own[0]] else "upper": form.h[own]}
        reading = Reading(own[None], np.ones(1))
        _add_linear(layout, draft, form.names[form.source[own[0]]], -form.G[own], [reading], bound)


def _add_implied(layout: Layout, draft: Draft, crossed: Crossed, helpers: Ints) -> None:
    """Repeat each lower bound on the helper of the row that it crosses, so the conflict shows."""
    form = layout.form
    value = layout.entry(crossed.rows)[1] * crossed.gap  # of the row, at the lower bound
    lower, upper = np.where(value > 0, value, -np.inf), np.where(value > 0, np.inf, value)
    clear = np.flatnonzero(crossed.clear)
    if not len(clear):
        return
    for places in positions_by_key(form.source[crossed.lower_rows[clear]]):
        own = clear[places]
        name = form.names[form.source[crossed.lower_rows[own[0]]]]
        bounds = {"lower": each(lower[own]), "upper": each(upper[own])}
        draft.constraint("box", name, helpers[own], [], **bounds)


def add_ties(layout: Layout, draft: Draft) -> None:
    """Make each helper equal the expression that it stands for."""
    if not layout.helpers:
        return
    form = layout.form
    helpers = Helpers(*map(np.concatenate, zip(*layout.helpers, strict=True)))
    constant = layout.lengths[helpers.rows] == 0
    for own in positions_by_key(2 * form.source[helpers.rows] + constant):
        columns, rows, unit = helpers.columns[own], helpers.rows[own], helpers.unit[own]
        name, value = f"helpers of {form.names[form.source[rows[0]]]}", form.h[rows] / unit
        if constant[own[0]]:
            draft.constraint("box", name, columns[:, None], [], equals=each(value))
            continue
        entries = form.G[rows].tocoo()
        places = np.append(entries.row, np.arange(len(rows))), np.append(entries.col, columns)
        data = np.append(-entries.data / unit[entries.row], np.ones(len(rows)))
        matrix = sparse.csr_array((data, places), (len(rows), layout.width))
        _add_linear(layout, draft, name, matrix, [], {"equals": value})


def _add_linear(
    layout: Layout,
    draft: Draft,
    name: str,
    matrix: Sparse,
    readings: list[Reading],
    bound: dict[str, Floats],
) -> None:
    columns, indices = np.unique(matrix.indices, return_inverse=True)
    narrow = sparse.csr_array(
        (matrix.data, indices, matrix.indptr), (matrix.shape[0], len(columns))
    )
    draft.constraint("linear", name, columns[None], readings, A=narrow, **bound, **_relay(layout))


def _relay(layout: Layout) -> dict[str, Any]:
    return {"relay": True} if layout.relayed else {}


def _add_boxes(layout: Layout, draft: Draft, rows: Ints, equal: Bools) -> Crossed:
    """Keep each component's tightest bounds. Return the rows that contradict a lower bound."""
    form = layout.form
    columns, scale = layout.entry(rows)
    limit = -form.h[rows] / scale
    # For the lower and the upper side of each column: the place in `rows` of the bound, or −1.
    tightest = np.full((2, len(layout.owner)), -1)
    for side, sign in enumerate((1, -1)):
        own = np.flatnonzero(equal | (sign * scale > 0))
        own = own[np.lexsort((~equal[own], -sign * limit[own], columns[own]))]
        bounded, first = np.unique(columns[own], return_index=True)
        tightest[side, bounded] = own[first]
    bounded = np.flatnonzero((tightest >= 0).any(axis=0))
    low, high = tightest[:, bounded]
    crossed = (low >= 0) & (high >= 0) & (limit[low] > limit[high])
    if crossed.any():
        pairs = tightest[:, bounded[crossed]]
        blur = (form.rounding(rows[pairs.ravel()]) / np.abs(scale[pairs.ravel()])).reshape(2, -1)
        touching = limit[pairs[0]] - limit[pairs[1]] <= blur.sum(axis=0) + form.least_rounding
        # Bounds that cross by rounding meet at the one nearer to 0, where many domains end.
        below, above = pairs[:, touching]
        meeting = np.clip(0, limit[above], limit[below])
        limit[below] = limit[above] = meeting
        crossed[crossed] = ~touching
    gap = limit[low[crossed]] - limit[high[crossed]]
    clear = clearly_contradict(limit[low[crossed]], limit[high[crossed]])
    contradictions = Crossed(rows[high[crossed]], rows[low[crossed]], gap, clear)
    high = np.where(crossed, -1, high)
    lower, upper = np.where(low < 0, -np.inf, limit[low]), np.where(high < 0, np.inf, limit[high])

    ends = np.stack([low, high])
    sources = np.sort(form.source[rows[np.where(ends < 0, ends[::-1], ends)]], axis=0)
    for own in positions_by_key(sources[0] * len(form.names) + sources[1]):
        name = " and ".join(form.names[source] for source in np.unique(sources[:, own[0]]))
        # A force below 0 is the lower bound's, and one above 0 the upper bound's.
        readings = [
            Reading(np.where(end < 0, -1, rows[end]), -1 / scale[end], side)
            for end, side in ((low[own, None], -1), (high[own, None], 1))
        ]
        bounds = {"lower": each(lower[own]), "upper": each(upper[own])}
        draft.constraint("box", name, bounded[own, None], readings, **bounds)
    return contradictions


def _add_consensus(layout: Layout, draft: Draft, rows: Ints) -> Ints:
    """Make one group of all the rows u = v between two agents. Return the rows taken."""
    found, ends, scale = layout.differences(rows)
    rows, ends, scale = rows[found], ends[found], scale[found]
    agents = layout.owner[ends]
    pair = np.unique(agents[:, 0] * len(layout.sizes) + agents[:, 1], return_inverse=True)[1]
    again = repeats((pair[:, None] * layout.width + ends).reshape(1, -1)).reshape(-1, 2)
    kept = np.flatnonzero(~again.any(axis=1))
    kept = kept[np.lexsort((ends[kept, 0], pair[kept]))]
    _, starts, counts = np.unique(pair[kept], return_index=True, return_counts=True)
    sources = layout.form.source[rows[kept[starts]]]
    for own in positions_by_key(counts * len(layout.form.names) + sources):
        places = kept[starts[own, None] + np.arange(counts[own[0]])]
        reading = Reading(rows[places], -1 / scale[places])
        name, columns = layout.form.names[sources[own[0]]], ends[places].transpose(0, 2, 1)
        draft.constraint("consensus", name, columns, [reading], **_relay(layout))
    return rows[kept]
