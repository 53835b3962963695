"""Cones and balls, over plain components and helpers."""

import numpy as np

from cpgd.comm.arrays import positions_by_key
from cpgd.scenarios.importers.cvxpy_model.form import Pieces

from .draft import Draft, Reading, each
from .layout import Layout


def add_sets(layout: Layout, draft: Draft) -> None:
    for pieces in layout.form.sets:
        for own in positions_by_key(layout.form.source[pieces.rows[:, 0]]):
            _add(layout, draft, pieces.take(own))


def _add(layout: Layout, draft: Draft, pieces: Pieces) -> None:
    kind, rows, _, parameter = pieces
    form, scale = layout.form, layout.entry(rows)[1]
    if kind in ("ball", "l1_ball"):
        unit = layout.unit(rows)
        fits = (np.abs(scale) == unit) & ((form.h[rows] == 0) | (kind == "ball"))
        columns, scale, shift = layout.arguments(rows, fits, unit)
        keys = {"radius": each(parameter / unit[:, 0])}
        if kind == "ball":
            keys["center"] = each(-shift / scale)
    else:
        columns, scale, _ = layout.arguments(rows, (scale == 1) & (form.h[rows] == 0))
        keys = {"exponent": each(parameter)} if kind == "power_cone" else {}
    name = form.names[form.source[rows[0, 0]]]
    draft.constraint(kind, name, columns, [Reading(rows, -1 / scale)], **keys)
