"""Bounds that keep the argument of a logarithm or an entropy outside its domain."""

import numpy as np

from cpgd.scenarios.importers.cvxpy_model.form import ConicForm

WITH_DOMAIN = ("log", "entropy")


def with_missed_domains(form: ConicForm) -> ConicForm:
    """State each domain that the bounds miss as a bound of its own.

    A scenario refuses such a cost. With crossed bounds in its place, the run ends as `infeasible`.
    """
    if not any(pieces.kind in WITH_DOMAIN for pieces in form.costs):
        return form
    lengths = np.diff(form.G.indptr)
    lower, upper = np.full(form.G.shape[1], -np.inf), np.full(form.G.shape[1], np.inf)
    # An equality counts twice, once with each sign.
    arguments = [pieces.rows[:, 0] for pieces in form.costs if pieces.kind in WITH_DOMAIN]
    at_least_zero = np.concatenate([form.zero, form.nonnegative, *arguments])
    for rows, sign in ((at_least_zero, 1), (form.zero, -1)):
        single = rows[lengths[rows] == 1]
        entries = form.G[single]
        limit, rising = -form.h[single] / entries.data, sign * entries.data > 0
        np.maximum.at(lower, entries.indices[rising], limit[rising])
        np.minimum.at(upper, entries.indices[~rising], limit[~rising])

    costs, nonnegative = [], [form.nonnegative]
    for pieces in form.costs:
        if pieces.kind not in WITH_DOMAIN:
            costs.append(pieces)
            continue
        rows = pieces.rows[:, 0]
        single = rows[lengths[rows] == 1]
        nonnegative.append(single[(lower > upper)[form.G[single].indices]])
        negative_constant = (lengths[rows] == 0) & (form.h[rows] < -form.least_rounding)
        nonnegative.append(rows[negative_constant])
        costs.append(pieces.take(~negative_constant))
    return form._replace(costs=costs, nonnegative=np.concatenate(nonnegative))
