"""Second-order cones that stand for products, written as products again.

CVXPY writes ‖x‖² ≤ t·u as the cone ‖(t − u, 2x)‖ ≤ t + u. Where t is 250,000 and u is 1, the two
sides differ only in their sixth digit, and no weight for each component can separate t from u.
As a power cone, |x| ≤ √(t·u), each of t, u and x is a component with a weight of its own.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cpgd.comm.arrays import Bools, Floats, Ints
from cpgd.scenarios.importers.cvxpy_model.form import ConicForm, Pieces, Sparse


class Restated(NamedTuple):
    """A form with more rows and columns. The old ones keep their numbers."""

    form: ConicForm
    # Each new row is a combination of old ones, plus new columns. Duals go back by the transpose.
    combination: Sparse


class _Entries(NamedTuple):
    """Entries of a sparse matrix."""

    rows: Ints
    columns: Ints
    values: Floats


class _NewRows:
    """Rows and columns that are being added to a form."""

    def __init__(self, form: ConicForm) -> None:
        self._form = form
        self.height, self.width = form.G.shape
        old_rows = np.arange(self.height)
        self._of_rows = [_entries(old_rows, old_rows, 1.0)]
        self._of_columns = [_entries(old_rows[:0], old_rows[:0], 1.0)]
        self._sources = [form.source]

    def rows(self, beside: Ints) -> Ints:
        """Start an empty row for each old one in `beside`, from the same part of the model."""
        numbers: Ints = self.height + np.arange(beside.size).reshape(beside.shape)
        self.height += beside.size
        self._sources.append(self._form.source[beside.ravel()])
        return numbers

    def columns(self, shape: tuple[int, ...]) -> Ints:
        """Add columns, and return their numbers in the given shape."""
        numbers: Ints = self.width + np.arange(np.prod(shape)).reshape(shape)
        self.width += numbers.size
        return numbers

    def add_old_rows(self, new: Ints, old: Ints, factor: Floats | float) -> None:
        """Add to each new row a multiple of an old one."""
        self._of_rows.append(_entries(new, old, factor))

    def add_columns(self, new: Ints, columns: Ints, factor: float) -> None:
        """Add to each new row a multiple of a new column."""
        self._of_columns.append(_entries(new, columns, factor))

    def restated(self, zero: Ints, sets: list[Pieces]) -> Restated:
        """Return the larger form, with these equalities and sets in place of the old ones."""
        form = self._form
        old_height, old_width = form.G.shape
        combination = _matrix(self._of_rows, (self.height, old_height))
        matrix = sparse.csr_array(combination @ form.G)
        matrix.resize((self.height, self.width))
        matrix = sparse.csr_array(matrix + _matrix(self._of_columns, matrix.shape))
        matrix.eliminate_zeros()
        matrix.sort_indices()
        hessian = form.P.copy()
        hessian.resize((self.width, self.width))
        larger = form._replace(
            P=hessian,
            q=np.append(form.q, np.zeros(self.width - old_width)),
            G=matrix,
            h=combination @ form.h,
            zero=zero,
            sets=sets,
            source=np.concatenate(self._sources),
        )
        return Restated(larger, combination)


def _entries(rows: Ints, columns: Ints, factor: Floats | float) -> _Entries:
    rows, columns, values = np.broadcast_arrays(rows, columns, factor)
    return _Entries(rows.ravel(), columns.ravel(), values.ravel())


def _matrix(batches: list[_Entries], shape: tuple[int, int]) -> Sparse:
    rows = np.concatenate([batch.rows for batch in batches])
    columns = np.concatenate([batch.columns for batch in batches])
    values = np.concatenate([batch.values for batch in batches])
    return sparse.csr_array((values, (rows, columns)), shape)


def as_products(form: ConicForm) -> Restated | None:
    """Restate the cones that stand for products. Return None for a form that has none."""
    new = _NewRows(form)
    sets = []
    zero = [form.zero]
    for pieces in form.sets:
        if pieces.kind == "cone" and pieces.rows.shape[1] > 2:
            is_product = _cancels(form, pieces.rows[:, 0], pieces.rows[:, 1])
            if is_product.any():
                cones, sums = _add_products(new, form, pieces.rows[is_product])
                sets.append(cones)
                zero.append(sums)
            pieces = pieces.take(~is_product)
        if len(pieces.rows):
            sets.append(pieces)
    if new.height == form.G.shape[0]:
        return None
    return new.restated(np.concatenate(zero), sets)


def _cancels(form: ConicForm, first: Ints, second: Ints) -> Bools:
    """Tell for each pair of rows whether a term drops out of their sum or their difference."""
    a = abs(sparse.hstack([form.G[first], form.h[first, None]], "csr"))
    b = abs(sparse.hstack([form.G[second], form.h[second, None]], "csr"))
    return _terms_in(a - b) < _terms_in(a + b)


def _terms_in(matrix: Sparse) -> Ints:
    """Count the entries of each row."""
    return np.asarray(np.diff(sparse.csr_array(matrix).indptr))


def _add_products(new: _NewRows, form: ConicForm, rows: Ints) -> tuple[Pieces, Ints]:
    """Restate cones ‖(t − u, 2x)‖ ≤ t + u as x_j² ≤ s_j·u for each j, with Σ s_j = t.

    Return the power cones, and the rows that must be 0. For a single x, s is t itself.
    """
    total = rows[:, :1]  # t + u
    difference = rows[:, 1:2]  # t − u
    doubled = rows[:, 2:]  # 2x
    # Every cone repeats u, so u is the factor with fewer terms, and most often a constant.
    plus = _terms_in(form.G[total[:, 0]] + form.G[difference[:, 0]])
    minus = _terms_in(form.G[total[:, 0]] - form.G[difference[:, 0]])
    sign = np.where(minus <= plus, 1.0, -1.0)[:, None]

    shares = new.rows(doubled)  # s_j
    factors = new.rows(doubled)  # u
    roots = new.rows(doubled)  # x_j
    new.add_old_rows(factors, total, 0.5)
    new.add_old_rows(factors, difference, -0.5 * sign)
    new.add_old_rows(roots, doubled, 0.5)
    if doubled.shape[1] == 1:
        rows_with_t = shares
        sums = np.empty(0, np.intp)
    else:
        rows_with_t = new.rows(total)  # t − Σ s_j
        columns = new.columns(doubled.shape)
        new.add_columns(shares, columns, 1.0)
        new.add_columns(rows_with_t, columns, -1.0)
        sums = rows_with_t[:, 0]
    new.add_old_rows(rows_with_t, total, 0.5)
    new.add_old_rows(rows_with_t, difference, 0.5 * sign)

    cones = np.stack([shares, factors, roots], axis=-1).reshape(-1, 3)
    return Pieces("power_cone", cones, np.ones(len(cones)), np.full(len(cones), 0.5)), sums
