"""Join rows that are nearly parallel into one more set.

Projecting onto two rows in turn gains about the square of their angle, so a run would crawl, and
seem at rest. Rows over the same components are known to the same agents, who can project onto
their intersection instead. It is redundant, so the optimum stays.
"""

from fractions import Fraction

import numpy as np

from cpgd.agents.batch import Batch, Invalid, flattened
from cpgd.agents.kinds import set_kind
from cpgd.agents.problem.problem import Problem
from cpgd.agents.sets import build_set
from cpgd.comm.arrays import Floats, Ints, offsets_of, positions_by_key
from cpgd.comm.draws import mix

NEAR = 0.02  # by which the ratios of two rows' coefficients may differ
MOST_ROWS = 50  # in one set


def candidates(problem: Problem) -> list[Batch]:
    """Return the linear sets, unless their rows are plainly either equal or far from parallel."""
    sets = problem.constraints + flattened(problem.own_sets)
    linear = [b for b in sets if set_kind(b).coefficients and not b.sparse]
    values = (b.params[name] for b in linear if (name := set_kind(b).coefficients))
    return linear if any((np.abs(v[v != 0]) != 1).any() for v in values) else []


def nearly_parallel(row: Ints, column: Ints, value: Floats) -> list[Ints]:
    """Cluster the rows of a matrix. Each cluster has two rows at an angle above 0."""
    order = np.flatnonzero(value)
    order = order[np.argsort(row[order] << 32 | column[order])]
    row, column, value = row[order], column[order], value[order]
    indptr = offsets_of(sizes := np.bincount(row))
    ratio = value / value[indptr[row]]
    kind = np.zeros(len(sizes), np.uint64)
    np.add.at(kind, row, mix(2 * column + (ratio > 0)))
    _, inverse, counts = np.unique(kind, return_inverse=True, return_counts=True)
    alike = np.flatnonzero((counts[inverse] > 1) & (sizes > 1))
    clusters = []
    for at in positions_by_key(kind[alike]):
        rows = alike[at]
        logs = np.log(np.abs(ratio[indptr[rows, None] + np.arange(sizes[rows[0]])]))
        order = np.argsort(logs @ np.cos(np.arange(logs.shape[1])), kind="stable")
        gaps = np.abs(np.diff(logs[order], axis=0)).max(axis=1)
        for part in np.split(order, np.flatnonzero(gaps > NEAR) + 1):
            if np.ptp(logs[part], axis=0).max() > 1e-13:
                clusters += [rows[part[n : n + MOST_ROWS]] for n in range(0, len(part), MOST_ROWS)]
    return clusters


def eliminated(
    matrix: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats, Floats, int, Floats]:
    """Subtract multiples of an equality, if there is one, which leaves the rows far from parallel.

    Return the rows, their bounds, the equality, and the multiples. The arithmetic is exact, since
    what is left is no more than the rows' last digits.
    """
    table, factors = np.column_stack([matrix, lower, upper]), np.zeros(len(matrix))
    pivot = int(np.argmax(lower == upper))
    base = table[pivot].tolist()
    for row in range(len(matrix)) if lower[pivot] == upper[pivot] else ():
        factor, values = Fraction(table[row, 0]) / Fraction(base[0]), table[row].tolist()
        pairs = zip(values, base, strict=True)
        rest = np.array(
            [a if np.isinf(a) else float(Fraction(a) - factor * Fraction(b)) for a, b in pairs]
        )
        if (np.abs(rest[:-2]) > 1e-13 * np.abs(matrix[row])).any():
            table[row], factors[row] = rest, factor
    return table[:, :-2], table[:, -2], table[:, -1], pivot, factors


def has_parallel_rows(batches: list[Batch]) -> bool:
    """Tell without scipy, whose import would take longer than most small runs."""
    parts, height = [], 0
    for batch in batches:
        (form,) = build_set(batch).forms() or []
        row = height + np.arange(batch.rows)[:, None] * form.height + form.row
        parts.append(
            [a.ravel() for a in np.broadcast_arrays(row, batch.index[:, form.column], form.value)]
        )
        height += batch.rows * form.height
    return bool(parts and nearly_parallel(*map(np.concatenate, zip(*parts, strict=True))))


def is_empty(batch: Batch) -> bool:
    try:
        (sets := build_set(batch)).projector(sets.natural_weights())(np.zeros(batch.index.shape))
    except Invalid:
        return True
    return False
