"""The sizes that the linear rows and the bounds give to the components of cones.

In 1/x² ≤ t with Σ t ≤ 5e-9, an error of 1e-9 in t is tiny beside the other components, and yet it
undoes the constraint. So such a component is judged by the rows that hold it.
"""

import numpy as np

from cpgd.agents.batch import Batch
from cpgd.agents.form import Form
from cpgd.comm.arrays import Floats, Ints

from .split import Split

# Both are shares of the size by which a component would otherwise be judged.
ROUNDING = 1e-14  # a bound below this counts as 0
VANISHING = 1e-6  # a row without a constant, whose terms may all go to 0, is at least this large


def limited_by_rows(split: Split, x: Floats, usual: Floats) -> Floats:
    """Return the `usual` sizes, with that of a cone's component at most its smallest row's."""
    view = split.context.network.observer.share(x)
    in_cone = np.zeros(len(view), bool)
    for batch, sets in split.sets:
        in_cone[batch.index] |= sets.is_cone
    in_cone[len(x) :] = False
    scales = usual.copy()
    for batch, sets in [*split.sets, *split.boxes]:
        if not in_cone[batch.index].any():
            continue
        for form in sets.forms() or []:
            if form.linear:
                places, terms, bound = _row_sizes(batch, form, view)
                held = in_cone[places]
                places, terms, bound = places[held], terms[held], bound[held]
                floor = np.where(bound > ROUNDING * usual[places], bound, VANISHING * usual[places])
                np.minimum.at(scales, places, terms + floor)
    return scales


def _row_sizes(batch: Batch, form: Form, view: Floats) -> tuple[Ints, Floats, Floats]:
    """Return each coefficient's component, and in its units the row's Σ|terms| and nearer bound."""
    places = batch.index[:, form.column]
    values = np.broadcast_to(form.value, places.shape)
    rows = np.arange(batch.rows)[:, None] * form.height + form.row
    products = (values * view[places]).ravel()
    levels, terms = (
        np.bincount(rows.ravel(), each, batch.rows * form.height)
        for each in (products, np.abs(products))
    )
    lower, upper = (
        np.broadcast_to(side, (batch.rows, form.height)).ravel()
        for side in (form.lower, form.upper)
    )
    bounds = np.abs(np.where(levels - lower < upper - levels, lower, upper))
    present = values != 0
    rows, sizes = rows[present], np.abs(values[present])
    return places[present], terms[rows] / sizes, bounds[rows] / sizes
