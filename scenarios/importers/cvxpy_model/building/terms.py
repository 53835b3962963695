"""The objective, as blocks of costs."""

from typing import Any

import numpy as np
from scipy import sparse

from cpgd.comm.arrays import Floats
from cpgd.scenarios.importers.cvxpy_model.form import Pieces

from .data_terms import add_data_terms
from .draft import Draft, each
from .layout import Arguments, Layout, repeats

ON_DIFFERENCES = ("abs", "hinge", "huber", "power", "l2")


def add_costs(layout: Layout, draft: Draft) -> None:
    """Add the lifted costs, and then the form's quadratic and linear part with the constant."""
    constant = layout.form.r
    for pieces in layout.form.costs:
        pieces = pieces.take(pieces.weight != 0)
        if pieces.kind in ("square", "logistic"):
            pieces = _without_data_terms(layout, draft, pieces)
        elif pieces.kind in ON_DIFFERENCES and not layout.relayed:
            pieces = _without_differences(layout, draft, pieces)
        if len(pieces.rows):
            arguments = _arguments(layout, pieces)
            kind, keys = _term(pieces, arguments)
            draft.cost(kind, arguments.columns, **keys)
            if pieces.kind == "log":  # log(scale · x) = log(x) + log(scale)
                constant -= float(pieces.weight @ np.log(arguments.scale[:, 0]))
    _add_quadratic(layout, draft, constant)


def _without_data_terms(layout: Layout, draft: Draft, pieces: Pieces) -> Pieces:
    """Add the costs that fit into terms with a matrix of data, and return the others."""
    rows = pieces.rows[:, 0]
    if pieces.kind == "square":
        taken = layout.lengths[rows] > 1
    else:  # the term has no offset
        taken = (layout.lengths[rows] > 0) & (layout.form.h[rows] == 0)
    if taken.any():
        taken[np.flatnonzero(taken)] = add_data_terms(layout, draft, pieces.take(taken))
    return pieces.take(~taken)


def _without_differences(layout: Layout, draft: Draft, pieces: Pieces) -> Pieces:
    """Add the costs of a difference between two agents, which need no helper. Return the others."""
    found, ends, scale = layout.differences(pieces.rows)
    agents = layout.owner[ends]
    same_agents = (agents == agents[:, :1]).all(axis=2)
    same_scale = np.abs(scale) == np.abs(scale[:, :1])
    repeated = repeats(ends[..., 0]) | repeats(ends[..., 1])
    taken = np.asarray((found & same_agents & same_scale & ~repeated).all(axis=1))
    if taken.any():
        columns = ends[taken].transpose(0, 2, 1)  # by cost, agent and component
        shift = layout.form.h[pieces.rows[taken]]
        kind, keys = _term(pieces.take(taken), Arguments(columns, scale[taken], shift))
        draft.cost(kind, columns, of="difference", **keys)
    return pieces.take(~taken)


def _arguments(layout: Layout, pieces: Pieces) -> Arguments:
    """Give each argument a component: its own if the term can take its scale and its shift."""
    rows = pieces.rows
    scale = layout.entry(rows).coefficient
    shift = layout.form.h[rows]
    match pieces.kind:
        case "l2":
            unit = layout.unit(rows)
            return layout.arguments(rows, np.abs(scale) == unit, unit)
        case "log":
            return layout.arguments(rows, scale > 0)
        case "entropy" | "logistic":
            return layout.arguments(rows, (scale == 1) & (shift == 0))
    return layout.arguments(rows)


def _term(pieces: Pieces, arguments: Arguments) -> tuple[str, dict[str, Any]]:
    """Return the type and the parameters of weight · f(scale · x + shift), as a function of x."""
    weight = pieces.weight
    parameter = pieces.parameter
    scale = arguments.scale[:, 0]
    shift = arguments.shift[:, 0]
    size = np.abs(scale)
    center = each(-arguments.shift / arguments.scale)
    match pieces.kind:
        case "square":
            return "squared_distance", {"center": center, "weight": each(2 * weight * size**2)}
        case "abs" if not shift.any():
            return "l1", {"weight": each(weight * size)}
        case "abs" | "hinge":
            left_slope = -1.0 if pieces.kind == "abs" else 0.0
            sides = weight[:, None] * np.array([left_slope, 1.0])
            slopes = sides * scale[:, None]
            intercepts = sides * shift[:, None]
            return "piecewise_linear", {"slopes": each(slopes), "intercepts": each(intercepts)}
        case "huber":
            keys = {"delta": each(parameter / size), "weight": each(2 * weight * size**2)}
            return "huber", {"center": center, **keys}
        case "power":
            keys = {"exponent": each(parameter), "weight": each(weight * size**parameter)}
            return "power", {"center": center, **keys}
        case "l2":
            return "l2", {"center": center, "weight": each(weight * size)}
        case "log":
            return "log_utility", {"weight": each(weight), "shift": each(shift / scale)}
        case "logistic":
            return "logistic", {"A": [[1.0]], "labels": [-1.0], "weight": each(weight[:, None])}
    return "entropy", {"weight": each(weight)}


def _add_quadratic(layout: Layout, draft: Draft, constant: float) -> None:
    """Add ½xᵀPx + qᵀx + constant: one term for the coupled columns, and one for each column."""
    form = layout.form
    hessian = (form.P + form.P.T) / 2
    diagonal: Floats = hessian.diagonal()
    off_diagonal = hessian - sparse.diags_array(diagonal)
    coupled = np.unique(off_diagonal.nonzero()[0])
    if len(coupled):
        block = hessian[coupled][:, coupled]
        draft.cost("quadratic", coupled[None], P=block, name="the objective's quadratic form")
        diagonal[coupled] = 0
    columns = np.flatnonzero((diagonal != 0) | (form.q != 0))
    if not len(columns):
        if not constant:
            return
        columns = layout.visible[:1]  # some term must carry the constant
    constants = np.zeros(len(columns))
    constants[0] = constant
    keys = {"P": each(diagonal[columns]), "q": each(form.q[columns]), "r": each(constants)}
    draft.cost("quadratic", columns[:, None], **keys)
