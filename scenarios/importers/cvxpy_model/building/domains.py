"""Bounds that keep the argument of a logarithm or an entropy outside its domain."""

import numpy as np

from cpgd.comm.arrays import Bools
from cpgd.scenarios.importers.cvxpy_model.form import ConicForm

WITH_DOMAIN = ("log", "entropy")


def with_missed_domains(form: ConicForm) -> ConicForm:
    """State each domain that the bounds miss as a bound of its own.

    A scenario refuses such a cost. With crossed bounds in its place, the run ends as `infeasible`.
    """
    if not any(pieces.kind in WITH_DOMAIN for pieces in form.costs):
        return form
    lengths = np.diff(form.G.indptr)
    empty = _columns_without_a_value(form)
    costs = []
    nonnegative = [form.nonnegative]
    for pieces in form.costs:
        if pieces.kind not in WITH_DOMAIN:
            costs.append(pieces)
            continue
        rows = pieces.rows[:, 0]
        single = rows[lengths[rows] == 1]
        nonnegative.append(single[empty[form.G[single].indices]])
        negative_constant = (lengths[rows] == 0) & (form.h[rows] < -form.least_rounding)
        nonnegative.append(rows[negative_constant])
        costs.append(pieces.take(~negative_constant))
    return form._replace(costs=costs, nonnegative=np.concatenate(nonnegative))


def _columns_without_a_value(form: ConicForm) -> Bools:
    """Tell which columns have crossed bounds, once the costs' domains count as bounds too."""
    lengths = np.diff(form.G.indptr)
    lower = np.full(form.G.shape[1], -np.inf)
    upper = np.full(form.G.shape[1], np.inf)
    arguments = [pieces.rows[:, 0] for pieces in form.costs if pieces.kind in WITH_DOMAIN]
    at_least_zero = np.concatenate([form.zero, form.nonnegative, *arguments])
    # An equality counts twice, once with each sign.
    for rows, sign in ((at_least_zero, 1), (form.zero, -1)):
        single = rows[lengths[rows] == 1]
        entries = form.G[single]
        limit = -form.h[single] / entries.data
        is_lower = sign * entries.data > 0
        np.maximum.at(lower, entries.indices[is_lower], limit[is_lower])
        np.minimum.at(upper, entries.indices[~is_lower], limit[~is_lower])
    return lower > upper
