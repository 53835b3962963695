"""Evidence that a problem has no solution. A slow run cannot produce it by being slow."""

import numpy as np

from cpgd.agents.batch import AgentError
from cpgd.agents.sets.base import ConvexSet, inverse
from cpgd.agents.shard.residuals import typical_size
from cpgd.comm.arrays import Floats, Ints

from .split import Split

NEAR = 1e8  # `infeasible`: no feasible point within this many times each component's size
FAR = 1e12  # `unbounded`: still feasible and descending at this many times the size of x
NAMED = 5


def _pulls(split: Split, x: Floats) -> tuple[Floats, Floats, float]:
    """Return P_l(x_C) − x_C; the sets' net pull on each component, and its distance from them; and
    the first one's squared norm."""
    context, pulls = split.context, np.empty((2, len(x)))
    miss = split.set_misses(context.observer.share(x))
    return miss, pulls, context.pointwise.net_pulls(miss, split.layout.index, split.weights, pulls)


def no_point_near(split: Split, x: Floats, scale: float) -> bool:
    """Test a Farkas certificate, which needs nothing but projections.

    Each set lies behind the plane that touches it at P_l(x_C). Adding these inequalities, any
    feasible x′ has pull·(x′ − x) ≥ Σ‖P_l(x_C) − x_C‖². Where the sets pull against each other, or
    against the agents' bounds, no x′ in reach does.
    """
    context, unit, bounds = split.context, split.unit, split.own_step
    _, pulls, square = _pulls(split, x)
    typical = typical_size(context, x, unit, scale)
    relief = context.pointwise.relief(
        x, pulls, split.total_weight, unit, typical, bounds.lower, bounds.upper, NEAR
    )
    (needed, possible), _ = context.reduce([square, relief])
    return possible < needed / 2


def nearly_feasible(split: Split, x: Floats, scale: float) -> bool:
    context, unit, (_, (_, distance), _) = split.context, split.unit, _pulls(split, x)
    # With cones, a constant with a huge weight would pass for the typical size.
    typical = typical_size(context, 0 * x if context.shard.unknown_scales else x, unit, scale)
    reach = context.pointwise.reach_of(x, unit, typical, 1.0, np.empty(len(x)))
    _, (worst,) = context.reduce((), [(distance / reach).max()])
    return worst <= 1e-6


def descends_forever(split: Split, x: Floats, move: Floats) -> bool:
    """Follow the recent move far out, and see whether any set or any term resists."""
    context, unit = split.context, split.unit
    _, stride, _ = context.pointwise.sizes_in(unit, move)
    _, size, coarsest = context.pointwise.sizes_in(unit, x)
    _, (stride, size, least) = context.reduce((), [stride, size, np.divide(1, coarsest)])
    if not stride > 1e-6 * size:
        return False
    far = FAR * max(size, least)
    # On a cone, some components may grow with the root of others. They are no part of a ray.
    for negligible in (1e-9, 1e-4) if context.shard.unknown_scales else (1e-9,):
        ray = np.where(np.abs(move / unit) > negligible * stride, move, 0) * (far / stride)
        if _descends_along(split, x, ray, far):
            return True
    return False


def _leaves_a_cone(split: Split, ray: Floats) -> bool:
    """Test each component by its own size. The far point's distance would not do: the parabola
    x² ≤ t·1 is as near as one likes to the ray through any of its far points."""
    view = split.context.observer.share(ray)
    for (batch, sets), project in zip(split.sets, split.projectors, strict=True):
        if sets.is_cone:
            direction = view[batch.index]
            if not (np.abs(project(direction) - direction) <= 1e-9 * np.abs(direction)).all():
                return True
    return False


def _descends_along(split: Split, x: Floats, ray: Floats, far: float) -> bool:
    context, point = split.context, x + ray
    miss = split.layout.total(np.abs(split.set_misses(context.observer.share(point))))
    outside = ((miss + np.abs(split.own_step.clip(point) - point)) / split.unit).max()
    if context.shard.unknown_scales and _leaves_a_cone(split, ray):
        outside = np.inf
    _, (outside,) = context.reduce((), [outside])
    if not outside < 1e-9 * far:
        return False
    # By convexity, a cost that falls at the far end has fallen all the way there.
    try:
        slopes = context.total.gradient(split.own_step.clip(point)) * ray
    except AgentError:  # such as an overflow, at a point that the user never asked for
        slopes = np.array([np.nan])
    (slope, steepness), _ = context.reduce([slopes.sum(), np.abs(slopes).sum()])
    return slope < -1e-6 * steepness


def conflicts(split: Split, x: Floats) -> list[tuple[float, int]]:
    """Rank this shard's sets, and its agents' bounds, by their force in the certificate."""
    miss, (pull, _), _ = _pulls(split, x)
    own, weights, view = split.context.size, split.weights, split.context.observer.view
    found: list[tuple[float, int]] = []

    def note(strength: Floats, labels: Ints) -> None:
        """Take a column for each row of the sets."""
        for place in np.argsort(-strength, axis=None, kind="stable")[: NAMED * strength.shape[1]]:
            number, row = divmod(int(place), strength.shape[1])
            if strength[number, row] > 0:
                found.append((float(strength[number, row]), int(labels[number]) << 32 | row))

    for number, (batch, block) in enumerate(
        zip(split.blocks, split.layout.split(miss), strict=True)
    ):
        strength = np.sqrt((weights[batch.index] * block**2).sum(axis=1, keepdims=True))
        if batch.kind == "linear" and (sets := split.sets[number].sets).affine:
            strength = strength * _row_shares(sets, view[batch.index], weights[batch.index])
        note(strength * (batch.index[:, :1] < own), batch.label)
    for batch, _ in split.boxes:
        strength = (pull[batch.index] ** 2 / weights[batch.index]).sum(axis=1, keepdims=True)
        note(np.sqrt(strength), batch.label)
    return sorted(found, reverse=True)[:1000]


def _row_shares(sets: ConvexSet, x: Floats, weights: Floats) -> Floats:
    """Tell how hard each row pulls, beside the set's strongest: a block may join many sets."""
    (form,), multipliers = sets.forms() or [], sets.multipliers(x, weights)
    assert multipliers is not None
    lengths = np.zeros(multipliers.shape)
    np.add.at(lengths.T, form.row, (form.value**2 / weights[:, form.column]).T)
    pulls = np.abs(multipliers) * np.sqrt(lengths)
    return np.asarray(pulls * inverse(pulls.max(axis=1, keepdims=True)))
