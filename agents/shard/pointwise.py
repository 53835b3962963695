"""The arithmetic of a check, over a rank's own components.

This is the reference. The compiled loops have a twin of each function, that makes no temporaries.
"""

import numpy as np

from cpgd.comm.arrays import Floats, Ints

EPSILON = float(np.finfo(float).eps)


def largest_at(values: Floats) -> tuple[float, int]:
    return float(values.max()), int(values.argmax())


def scale_evidence(
    miss: Floats,
    balance: Floats,
    force: Floats,
    size_of_v: Floats,
    x: Floats,
    weights: Floats,
    copies: Floats,
    alpha: float,
) -> float:
    """Turn the sums over each component's entries into `Evidence`, in place. Return its drift."""
    stiffness = weights[: len(x)] / alpha
    balance *= -stiffness
    drift = float(balance @ x)
    # With an extreme step, rounding could swallow either residual. It counts as error.
    rounding = size_of_v * EPSILON
    miss += rounding / copies
    balance[:] = np.abs(balance) + rounding * stiffness
    force *= stiffness
    return drift


def reweigh(
    travel: Floats,
    mean_move: float,
    mean_turn: float,
    weights: Floats,
    copies: Floats,
    first: Floats,
    quiet: float,
    spread: float,
    most: float,
    out: Floats,
) -> None:
    """Stiffen components whose multipliers move more than they do, and loosen the others.

    `travel` has a row for each with both squared distances, and the means are an entry's. A
    weight changes by a factor of at most `most`, and stays within `spread` of its `first` value.
    """
    weights = weights[: len(out)]
    moved, turned = travel.T * (weights / copies / [[mean_move], [mean_turn]])
    change = np.clip(np.sqrt(np.sqrt((turned + quiet) / (moved + quiet))), 1 / most, most)
    np.clip(weights * change, first / spread, first * spread, out=out)


def sizes_in(unit: Floats, x: Floats) -> tuple[float, float, float]:
    """Return the squared length and the largest entry of x in those units, and the largest unit."""
    scaled = np.abs(x / unit)
    return float(np.sum(scaled**2)), float(scaled.max()), float(unit.max())


def reach_of(x: Floats, unit: Floats, typical: float, share: float, out: Floats) -> Floats:
    """Return the size to judge each component by: a typical one up to 1, and a share of x."""
    return np.add(np.minimum(typical * unit, 1), share * np.abs(x), out=out)


def slope_sums(slope: Floats, reach: Floats, unit: Floats) -> tuple[float, int, float]:
    """In those units, sum the logarithms of the nonzero slopes, their number, and the reach."""
    sloped = (slope * unit)[slope > 0]
    return float(np.log(sloped).sum()), len(sloped), float((reach / unit).sum())


def worst_miss(miss: Floats, reach: Floats, convexity: Floats) -> tuple[tuple[float, int], float]:
    """Return the largest relative miss with its place, and what the curvature makes all cost."""
    return largest_at(miss / reach), float(convexity @ miss**2 / 2)


def worst_imbalance(
    imbalance: Floats, force: Floats, slope: Floats, unit: Floats, typical: float
) -> tuple[float, int]:
    """Compare with the forces on each component. A `typical` slope stands in for one that is 0."""
    return largest_at(imbalance / (slope + force + typical / unit * (slope == 0)))


def net_pulls(misses: Floats, index: Ints, weights: Floats, out: Floats) -> float:
    """Sum the weighted misses, and their sizes, by component. Return their squared norm."""
    mine = index < out.shape[1]
    index, misses = index[mine], misses[mine]
    pulls = weights[index] * misses
    out[:] = [np.bincount(index, each, out.shape[1]) for each in (pulls, np.abs(misses))]
    return float(pulls @ misses)


def relief(
    x: Floats,
    pulls: Floats,
    weight: Floats,
    unit: Floats,
    typical: float,
    lower: Floats,
    upper: Floats,
    near: float,
) -> float:
    """Return the most that pull·(x′ − x) can be, within the bounds and `near` times x's size."""
    (pull, distance), reach = pulls, np.abs(x) + typical * unit
    rounding = 16 * EPSILON * weight * (reach + distance)
    room = np.minimum(np.where(pull > 0, upper - x, x - lower), near * reach)
    # Rounding excuses a tiny pull, and in return a miss must be far larger than rounding.
    excused = np.maximum(np.abs(pull) - rounding, 0)
    return float(excused @ room + rounding @ (reach * (distance > 0)))
