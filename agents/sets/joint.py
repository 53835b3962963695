"""Projections onto sets that overlap: a closed form where there is one, else a solver."""

import numpy as np

from cpgd.agents.batch import require
from cpgd.agents.rounding import NOISE, RELATIVE, uncrossed
from cpgd.comm.arrays import Floats, offsets_of

from .affine import AffineProjection
from .ball import project_on_ball
from .base import Form, Projector, inverse
from .boxed_ball import boxed_ball
from .knapsack import KnapsackProjection

DENSE_ENTRIES = 1_000_000  # per set; past this, the sparse solver takes over
CURVED_SIZE = 100  # components; the same, for sets that take several dense solves
EMPTY = "the sets have no point in common"


def joint_projector(forms: list[Form], weights: Floats) -> Projector:
    """Return the weighted projection onto the points that meet all the forms."""
    count, size = weights.shape
    lower, upper = np.full(weights.shape, -np.inf), np.full(weights.shape, np.inf)
    # Sort the forms into one box, balls, and general rows.
    balls: list[Form] = []
    general: list[Form] = []
    for form in forms:
        if form.radius is not None:
            balls.append(form)
        elif _picks_columns(form):
            np.maximum.at(lower.T, form.column, form.lower.T)
            np.minimum.at(upper.T, form.column, form.upper.T)
        else:
            general.append(form)
    lower, upper = uncrossed(lower, upper)
    require(lower <= upper, None, EMPTY)
    rows = _stacked(general, count)
    boxed = np.flatnonzero((np.isfinite(lower) | np.isfinite(upper)).any(axis=0))
    bounds = Form.identity(lower[:, boxed], upper[:, boxed])._replace(column=boxed)
    only_equalities = len(boxed) == 0 and bool((rows.lower == rows.upper).all())
    small = size * (size + rows.height) <= DENSE_ENTRIES

    if not balls and only_equalities and size * rows.height <= DENSE_ENTRIES and rows.height:
        return AffineProjection(rows.dense(size), rows.lower, weights)
    if not balls and np.bincount(rows.column).max(initial=0) <= 1:
        return _box_with_separate_rows(rows, lower, upper, weights)
    if not balls and small:
        from .polyhedron import PolyhedronProjection

        return PolyhedronProjection(_stacked([rows, bounds], count), weights)
    l1_balls = [ball for ball in balls if ball.norm == 1]
    if len(balls) == 1 and not l1_balls:
        if only_equalities and small and rows.height:
            return _ball_in_affine_set(balls[0], rows, weights)
        if not rows.height and _picks_columns(balls[0]):
            return _box_with_ball(balls[0], lower, upper, weights)
    if size <= CURVED_SIZE and small:
        if not l1_balls:
            from .curved import curved_projector

            return curved_projector(_stacked([rows, bounds], count), balls, weights)
        if all(_picks_columns(ball) and not ball.lower.any() for ball in l1_balls):
            others = [rows, bounds, *(ball for ball in balls if ball.norm == 2)]
            return _with_magnitudes(l1_balls, others, weights)
    from .conic_projection import conic_projector

    return conic_projector([rows, bounds, *balls], weights)


def _picks_columns(form: Form) -> bool:
    """Tell whether each row of the form is just one component."""
    return np.array_equal(form.row, np.arange(form.height)) and bool((form.value == 1).all())


def _stacked(forms: list[Form], count: int) -> Form:
    """Put the rows of several forms into one."""
    none = np.empty((1, 0))
    forms = [Form.identity(none, none), *forms]
    firsts = offsets_of(np.array([form.height for form in forms]))

    def joined(arrays: list[Floats]) -> Floats:
        return np.concatenate([np.broadcast_to(a, (count, a.shape[1])) for a in arrays], axis=1)

    return Form(
        np.concatenate([form.row + first for form, first in zip(forms, firsts, strict=False)]),
        np.concatenate([form.column for form in forms]),
        joined([form.value for form in forms]),
        joined([form.lower for form in forms]),
        joined([form.upper for form in forms]),
    )


def _box_with_separate_rows(rows: Form, lower: Floats, upper: Floats, weights: Floats) -> Projector:
    """No two rows share a component, so each is a knapsack of its own."""
    pieces = []
    for row in range(rows.height):
        entries = rows.row == row
        columns = rows.column[entries]
        total = rows.lower[:, row], rows.upper[:, row]
        box = lower[:, columns], upper[:, columns]
        knapsack = KnapsackProjection(weights[:, columns], rows.value[:, entries], total, box)
        pieces.append((knapsack, columns))

    def project(v: Floats) -> Floats:
        z = np.minimum(np.maximum(v, lower), upper)
        for knapsack, columns in pieces:
            z[:, columns] = knapsack(v[:, columns])
        return z

    return project


def _box_with_ball(ball: Form, lower: Floats, upper: Floats, weights: Floats) -> Projector:
    assert ball.radius is not None
    columns = ball.column
    box = lower[:, columns], upper[:, columns]
    within = boxed_ball(ball.lower, ball.radius, *box, weights[:, columns])

    def project(v: Floats) -> Floats:
        z = np.minimum(np.maximum(v, lower), upper)
        z[:, columns] = within(v[:, columns])
        return z

    return project


def _with_magnitudes(l1_balls: list[Form], others: list[Form], weights: Floats) -> Projector:
    """Turn 1-norm balls into rows over new variables t ≥ |z|.

    Half of each z² in the cost becomes t². That draws t down to |z|, where the cost is as before,
    and what remains is again a projection: of (2v, 0), with half the weights.
    """
    size = weights.shape[1]
    columns = np.unique(np.concatenate([ball.column for ball in l1_balls]))
    row = np.arange(len(columns))
    zero = np.zeros((1, len(columns)))
    # The rows t + z ≥ 0 and t − z ≥ 0, and then Σt ≤ radius for each ball.
    places = np.tile(row, 2), np.concatenate([size + row, columns])
    forms = [
        Form(*places, np.repeat([[1.0, sign]], len(row), axis=1), zero, zero + np.inf)
        for sign in (1, -1)
    ]
    for ball in l1_balls:
        assert ball.radius is not None
        magnitudes = size + columns.searchsorted(ball.column)
        limit = ball.radius[:, None]
        forms.append(Form(np.zeros_like(ball.row), magnitudes, ball.value, limit - np.inf, limit))
    stretch = np.ones(size)
    stretch[columns] = 2
    halved = np.hstack([weights / stretch, weights[:, columns] / 2])
    lifted = joint_projector(forms + others, halved)

    def project(v: Floats) -> Floats:
        extended = np.hstack([v * stretch, np.zeros((len(v), len(columns)))])
        return lifted(extended)[:, :size]

    return project


def _ball_in_affine_set(ball: Form, rows: Form, weights: Floats) -> Projector:
    """Project onto the affine set, and then within it, along the axes of the ball's section."""
    assert ball.radius is not None
    size = weights.shape[1]
    root = np.sqrt(weights)
    affine = AffineProjection(rows.dense(size), rows.lower, weights)
    matrix = ball.dense(size)
    scaled = matrix / root[:, None]
    within = scaled - scaled @ affine.basis.mT @ affine.basis
    left, singular, right = np.linalg.svd(within, full_matrices=False)
    kept = singular > 1e-10 * np.abs(scaled).max(axis=(1, 2))[:, None]
    axes = left * kept[:, None]
    gain = inverse(singular * kept)

    def offset(z: Floats) -> tuple[Floats, Floats]:
        """Return the offset from the ball's center, and its coordinates along the axes."""
        whole = np.einsum("mrk,mk->mr", matrix, z) - ball.lower
        return whole, np.einsum("mrs,mr->ms", axes, whole)

    whole, along = offset(affine(np.zeros(weights.shape)))
    # No move within the affine set changes this part of the offset.
    fixed = np.linalg.norm(whole - np.einsum("mrs,ms->mr", axes, along), axis=1)
    require(fixed <= ball.radius + RELATIVE * np.linalg.norm(whole, axis=1) + NOISE, None, EMPTY)
    radius = np.sqrt(np.maximum(ball.radius**2 - fixed**2, 0))

    def project(v: Floats) -> Floats:
        z = affine(v)
        _, along = offset(z)
        change = (project_on_ball(along, gain**2 + ~kept, radius) - along) * gain
        return np.asarray(z + np.einsum("msk,ms->mk", right, change) / root)

    return project
