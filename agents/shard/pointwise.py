"""The arithmetic of a check, over a rank's own components.

Each function has a twin in `compiled/pointwise.pxi`, which makes no temporary arrays.
A component's `unit` is its scale relative to the others.
"""

import numpy as np

from cpgd.agents.compiled import has_twin
from cpgd.comm.arrays import Floats, Ints

EPSILON = float(np.finfo(float).eps)


def largest_at(values: Floats) -> tuple[float, int]:
    return float(values.max()), int(values.argmax())


@has_twin
def finish_residuals(
    primal: Floats,
    dual: Floats,
    dual_size: Floats,
    size_of_v: Floats,
    x: Floats,
    weights: Floats,
    copies: Floats,
    alpha: float,
) -> float:
    """Turn sums over each component's entries into residuals, in place. Return (g + Σy)·x.

    The four arrays come as Σ|p − x|, Σ(p − x), Σ|v − p| and Σ|v|. The first three leave as the
    primal residual, the dual residual |g + Σy|, and Σ|y|.
    """
    stiffness = weights[: len(x)] / alpha
    dual *= -stiffness
    gap_term = float(dual @ x)
    # With an extreme step, rounding could swallow either residual. It counts as error.
    rounding = size_of_v * EPSILON
    primal += rounding / copies
    dual[:] = np.abs(dual) + rounding * stiffness
    dual_size *= stiffness
    return gap_term


@has_twin
def balance_weights(
    movement: Floats,
    mean_primal: float,
    mean_dual: float,
    weights: Floats,
    copies: Floats,
    first: Floats,
    quiet: float,
    widest_ratio: float,
    largest_change: float,
    out: Floats,
) -> None:
    """Raise the weight of a component whose duals move more than it does, and lower the others'.

    `movement` has a row for each component, with its squared primal and dual movement. They count
    relative to the means over all entries, and below `quiet` of those hardly at all. A new weight
    is within `largest_change` of the old one, and within `widest_ratio` of the `first`.
    """
    weights = weights[: len(out)]
    primal, dual = movement.T * (weights / copies / [[mean_primal], [mean_dual]])
    change = np.sqrt(np.sqrt((dual + quiet) / (primal + quiet)))
    change = np.clip(change, 1 / largest_change, largest_change)
    np.clip(weights * change, first / widest_ratio, first * widest_ratio, out=out)


@has_twin
def norms_in_units(unit: Floats, x: Floats) -> tuple[float, float, float]:
    """Return the squared length and the largest entry of x/unit, and the largest unit."""
    scaled = np.abs(x / unit)
    return float(np.sum(scaled**2)), float(scaled.max()), float(unit.max())


@has_twin
def component_scales(x: Floats, unit: Floats, typical: float, share: float, out: Floats) -> Floats:
    """Return the size to judge each component by: a typical one up to 1, plus a share of |x|."""
    return np.add(np.minimum(typical * unit, 1), share * np.abs(x), out=out)


@has_twin
def slope_sums(slope: Floats, scales: Floats, unit: Floats) -> tuple[float, int, float]:
    """Return Σ log(slope·unit) over the slopes above 0, their number, and Σ scales/unit."""
    sloped = (slope * unit)[slope > 0]
    return float(np.log(sloped).sum()), len(sloped), float((scales / unit).sum())


@has_twin
def worst_primal_residual(
    primal: Floats, scales: Floats, convexity: Floats
) -> tuple[tuple[float, int], float]:
    """Return the largest of primal/scales with its place, and ½Σ convexity·primal²."""
    return largest_at(primal / scales), float(convexity @ primal**2 / 2)


@has_twin
def worst_dual_residual(
    dual: Floats, dual_size: Floats, slope: Floats, unit: Floats, typical_slope: float
) -> tuple[float, int]:
    """Return the largest of dual/(slope + dual_size) with its place.

    The typical slope stands in for one that is 0.
    """
    return largest_at(dual / (slope + dual_size + typical_slope / unit * (slope == 0)))


@has_twin
def sum_displacements(displacements: Floats, index: Ints, weights: Floats, out: Floats) -> float:
    """Take P_l(x) − x for each entry, and return their squared norm over the own components.

    The two rows of `out` get each component's weighted sum of them, and the sum of their sizes.
    """
    own = out.shape[1]
    is_own = index < own
    index, displacements = index[is_own], displacements[is_own]
    weighted = weights[index] * displacements
    out[0] = np.bincount(index, weighted, own)
    out[1] = np.bincount(index, np.abs(displacements), own)
    return float(weighted @ displacements)


@has_twin
def support_function(
    x: Floats,
    sums: Floats,
    total_weight: Floats,
    unit: Floats,
    typical: float,
    lower: Floats,
    upper: Floats,
    radius: float,
) -> float:
    """Return the most that c·(x′ − x) can be, within the bounds and `radius` times the size of x.

    `sums` is as `sum_displacements` left it, and c is its first row.
    """
    direction, distance = sums
    size = np.abs(x) + typical * unit
    rounding = 16 * EPSILON * total_weight * (size + distance)
    room = np.minimum(np.where(direction > 0, upper - x, x - lower), radius * size)
    # Rounding excuses a tiny c_j. In return, a displacement must be far larger than rounding.
    beyond_rounding = np.maximum(np.abs(direction) - rounding, 0)
    return float(beyond_rounding @ room + rounding @ (size * (distance > 0)))
