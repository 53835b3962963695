"""Rows that mention a single component, as `box` blocks."""

from typing import NamedTuple

import numpy as np

from cpgd.agents.rounding import clearly_contradict, meeting_point
from cpgd.comm.arrays import Bools, Floats, Ints, positions_by_key
from cpgd.comm.keys import pack

from .draft import Draft, Reading, each
from .layout import Layout

NONE = -1  # in place of a bound's number, where a component has no such bound


class Crossed(NamedTuple):
    """Rows that bound a component from above, each under a lower bound."""

    rows: Ints
    lower_rows: Ints
    gap: Floats
    clear: Bools  # whether the gap is too large to leave to the run's tolerance


class _Bounds(NamedTuple):
    """Rows scale · (x[column] − limit), which are 0 if `equal`, and else at least 0."""

    rows: Ints
    equal: Bools
    column: Ints
    scale: Floats
    limit: Floats


def add_boxes(layout: Layout, draft: Draft, rows: Ints, equal: Bools) -> Crossed:
    """Keep each component's tightest bounds. Return the rows that contradict a lower bound."""
    column, scale = layout.entry(rows)
    bounds = _Bounds(rows, equal, column, scale, limit=-layout.form.h[rows] / scale)
    low = _tightest(bounds, len(layout.owner), sign=1)
    high = _tightest(bounds, len(layout.owner), sign=-1)
    bounded = np.flatnonzero((low != NONE) | (high != NONE))
    low = low[bounded]
    high = high[bounded]

    limit = bounds.limit.copy()
    crossed = (low != NONE) & (high != NONE) & (limit[low] > limit[high])
    if crossed.any():
        touching = crossed.copy()
        touching[crossed] = _cross_by_rounding(layout, bounds, low[crossed], high[crossed])
        point = meeting_point(limit[low[touching]], limit[high[touching]])
        limit[low[touching]] = point
        limit[high[touching]] = point
        crossed &= ~touching

    _add_blocks(
        layout, draft, bounds._replace(limit=limit), bounded, low, np.where(crossed, NONE, high)
    )
    lower = limit[low[crossed]]
    upper = limit[high[crossed]]
    return Crossed(
        rows=rows[high[crossed]],
        lower_rows=rows[low[crossed]],
        gap=lower - upper,
        clear=clearly_contradict(lower, upper),
    )


def _tightest(bounds: _Bounds, width: int, sign: int) -> Ints:
    """Return the number of each column's tightest lower (sign 1) or upper (sign −1) bound.

    Among equally tight ones an equality wins, and then the first.
    """
    own = np.flatnonzero(bounds.equal | (sign * bounds.scale > 0))
    own = own[np.lexsort((~bounds.equal[own], -sign * bounds.limit[own], bounds.column[own]))]
    columns, first = np.unique(bounds.column[own], return_index=True)
    tightest = np.full(width, NONE)
    tightest[columns] = own[first]
    return tightest


def _cross_by_rounding(layout: Layout, bounds: _Bounds, low: Ints, high: Ints) -> Bools:
    """Tell which of the lower bounds `low` lie above their upper bounds only by rounding."""
    form = layout.form
    both = np.concatenate([low, high])
    rounding = form.rounding(bounds.rows[both]) / np.abs(bounds.scale[both])
    of_lower, of_upper = np.split(rounding, 2)
    gap = bounds.limit[low] - bounds.limit[high]
    return np.asarray(gap <= of_lower + of_upper + form.least_rounding)


def _add_blocks(
    layout: Layout, draft: Draft, bounds: _Bounds, columns: Ints, low: Ints, high: Ints
) -> None:
    """Add a block for the columns whose two bounds come from the same parts of the model."""
    form = layout.form
    lower = np.where(low == NONE, -np.inf, bounds.limit[low])
    upper = np.where(high == NONE, np.inf, bounds.limit[high])
    low_source = form.source[bounds.rows[np.where(low == NONE, high, low)]]
    high_source = form.source[bounds.rows[np.where(high == NONE, low, high)]]
    first = np.minimum(low_source, high_source)
    second = np.maximum(low_source, high_source)
    for own in positions_by_key(pack(first, second)):
        sources = sorted({first[own[0]], second[own[0]]})
        name = " and ".join(form.names[source] for source in sources)
        # A multiplier below 0 is the lower bound's, and one above 0 the upper bound's.
        readings = [
            _reading(bounds, low[own, None], side=-1),
            _reading(bounds, high[own, None], side=1),
        ]
        keys = {"lower": each(lower[own]), "upper": each(upper[own])}
        draft.constraint("box", name, columns[own, None], readings, **keys)


def _reading(bounds: _Bounds, chosen: Ints, side: int) -> Reading:
    rows = np.where(chosen == NONE, -1, bounds.rows[chosen])
    return Reading(rows, -1 / bounds.scale[chosen], side)
