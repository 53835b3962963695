"""Linear and convex quadratic programs from MPS and QPS files, read by HiGHS."""

import math
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cpgd.agents.objectives.semidefinite import concave_entries
from cpgd.agents.rounding import contradict, uncrossed_pair
from cpgd.scenarios.files.errors import InputError

from .mps_records import Records, read_records
from .program import Column, Program, Row

# HiGHS drops coefficients up to this size, whatever its options say.
_SMALLEST = 1e-12
# By MPS convention a bound this large is no bound.
_INFINITE = 1e20


def read_program(path: Path, text: str) -> Program:
    """Read a file's problem; a maximization is negated."""
    records = read_records(path, text)
    names = [name for name, kind in records.row_kinds.items() if kind != "N"]
    lp = _read_with_highs(path, records, names)
    sign = -1.0 if records.maximize else 1.0

    coupled = {name for pair in records.hessian if pair[0] != pair[1] for name in pair}
    diagonal = _separate_part(path, records, coupled, sign)
    columns = _columns(path, records, lp, diagonal, sign)
    rows = _rows(path, records, lp, names)
    hessian = _coupled_part(path, records, coupled, sign)
    _warn_of_idle_columns(path, records)
    return Program(columns, rows, sign * lp.offset_, records.maximize, hessian)


def _columns(
    path: Path, records: Records, lp: Any, diagonal: dict[str, float], sign: float
) -> list[Column]:
    """Return the columns, with the costs and the bounds of HiGHS's model `lp`."""
    columns = [
        Column(name, diagonal.get(name, 0.0), sign * cost, *uncrossed_pair(lower, upper))
        for name, cost, lower, upper in zip(
            records.columns, lp.col_cost_, lp.col_lower_, lp.col_upper_, strict=True
        )
    ]
    for column in columns:
        if _is_empty(column.lower, column.upper):
            fix = ""
            if column.lower == 0:
                fix = "; the lower one is 0 unless an MI or LO record sets it"
            raise InputError(
                f"{path}, line {records.column_lines[column.name]}: no value of column "
                f"'{column.name}' fits its bounds, {column.lower:g} and {column.upper:g}{fix}"
            )
    return columns


def _rows(path: Path, records: Records, lp: Any, names: list[str]) -> list[Row]:
    """Return the named rows, with the bounds of HiGHS's model `lp`."""
    rows = {
        name: Row(name, {}, lower, upper)
        for name, lower, upper in zip(names, lp.row_lower_, lp.row_upper_, strict=True)
    }
    sizes = np.abs([0.0, *lp.row_lower_, *lp.row_upper_])
    scale = float(sizes[sizes < _INFINITE].max())
    # The coefficients come from the records, since HiGHS has dropped the smallest.
    for index, entries in enumerate(records.columns.values()):
        for name, value in entries.items():
            if value and name in rows:
                rows[name].entries[index] = value
    for row in rows.values():
        if _is_empty(row.lower, row.upper) or (not row.entries and _excludes_zero(row, scale)):
            raise InputError(
                f"{path}, line {records.row_lines[row.name]}: row '{row.name}' can never hold: it "
                f"has {len(row.entries)} coefficients, and bounds {row.lower:g} and {row.upper:g}"
            )
    return list(rows.values())


def _warn_of_idle_columns(path: Path, records: Records) -> None:
    if records.only_bounded:
        first, *others = records.only_bounded
        more = f" (and {len(others):,} more)" if others else ""
        message = (
            f"column '{first}'{more} appears only under BOUNDS, so it is a variable with no cost "
            "and in no row; check its spelling"
        )
        warnings.warn_explicit(message, UserWarning, str(path), records.column_lines[first])


def _excludes_zero(row: Row, scale: float) -> bool:
    """Tell whether a row's bounds exclude 0. `scale` is the largest bound of any row."""
    return bool(contradict(row.lower, 0.0, scale) | contradict(0.0, row.upper, scale))


def _separate_part(
    path: Path, records: Records, coupled: set[str], sign: float
) -> dict[str, float]:
    """Return the curvature of each column that the Hessian couples with no other."""
    diagonal = {a: sign * value for (a, b), value in records.hessian.items() if a == b}
    values = np.array([0.0, *diagonal.values()])
    concave = concave_entries(values)[1:]
    if concave.any():
        name = list(diagonal)[np.argmax(concave)]
        goal = "maximizes" if records.maximize else "minimizes"
        raise InputError(
            f"{path}, line {records.diagonal_lines[name]}: the problem is not convex: it {goal}, "
            f"and '{name}' has Hessian entry {sign * diagonal[name]:g}"
        )
    return {name: max(value, 0.0) for name, value in diagonal.items() if name not in coupled}


def _coupled_part(path: Path, records: Records, coupled: set[str], sign: float) -> Any:
    """Return the Hessian's entries in the `coupled` columns as a scipy matrix, or None."""
    if not coupled:
        return None
    from scipy.sparse import csr_array

    from cpgd.agents.objectives.sparse_terms import is_semidefinite

    position = {name: index for index, name in enumerate(records.columns)}
    entries = [
        (position[a], position[b], sign * value)
        for (a, b), value in records.hessian.items()
        if a in coupled
    ]
    rows, columns, values = zip(*entries, strict=True)
    matrix = csr_array((values, (rows, columns)), (len(position), len(position)))
    matrix = csr_array((matrix + matrix.T) / 2)
    if not is_semidefinite(matrix):
        kind = "positive" if records.maximize else "negative"
        raise InputError(
            f"{path}, line {records.hessian_line}: the problem is not convex: the Hessian that "
            f"starts here has a {kind} eigenvalue"
        )
    return matrix


def _is_empty(lower: float, upper: float) -> bool:
    return lower > upper or lower >= _INFINITE or upper <= -_INFINITE


def _read_with_highs(path: Path, records: Records, rows: list[str]) -> Any:
    """Return HiGHS's model of the linear part, in which it has applied RHS, RANGES and BOUNDS."""
    try:
        import highspy
    except ImportError:
        raise InputError(
            f'{path}: reading MPS and QPS files needs highspy; run: pip install "cpgd[mps]"'
        ) from None

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", _SMALLEST)
    highs.setOptionValue("large_matrix_value", math.inf)
    highs.setOptionValue("infinite_cost", math.inf)
    highs.setOptionValue("infinite_bound", _INFINITE)
    # HiGHS goes by a file's extension and knows no encodings, so it gets a plain copy.
    try:
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "problem.mps")
            copy.write_text("\n".join(_linear_part(records, rows)) + "\n", encoding="ascii")
            status = highs.readModel(str(copy))
    except OSError as error:
        raise InputError(f"{path}: cannot write a temporary copy: {error.strerror}") from None
    lp = highs.getLp()
    sizes = len(records.columns), len(rows)
    if status == highspy.HighsStatus.kError or (lp.num_col_, lp.num_row_) != sizes:
        raise InputError(
            f"{path}: HiGHS cannot read the problem; look for a lower bound of infinity, "
            "or an upper bound of minus infinity, in RHS and BOUNDS"
        )
    return lp


def _linear_part(records: Records, rows: list[str]) -> Iterator[str]:
    """Yield the lines of a free-format file, with names that no reader can mistake."""
    row_ids: dict[str | None, str] = {name: f"r{index}" for index, name in enumerate(rows)}
    row_ids[records.objective] = "cost"
    column_ids = {name: f"c{index}" for index, name in enumerate(records.columns)}
    yield from ("NAME problem", "ROWS", " N cost")
    yield from (f" {records.row_kinds[name]} {row_ids[name]}" for name in rows)
    yield "COLUMNS"
    for name, entries in records.columns.items():
        pairs = [f"{row_ids[row]} {value!r}" for row, value in entries.items()] or ["cost 0"]
        yield from (f" {column_ids[name]} {pair}" for pair in pairs)
    for section, entries in (("RHS", records.rhs), ("RANGES", records.ranges)):
        yield section
        yield from (f" set {row_ids[row]} {value!r}" for row, value in entries.items())
    yield "BOUNDS"
    for bound in records.bounds:
        yield f" {bound.kind} set {column_ids[bound.column]} {bound.value!r}"
    yield "ENDATA"
