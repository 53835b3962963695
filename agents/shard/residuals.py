"""The two residuals that decide convergence. Neither depends on the units of the cost or a row.

A method shows points p_l in the sets, normals y_l to the sets there, and a subgradient g of the
cost at x. The optimum is where p_l = x_{C_l} for every l and g + Σ y_l = 0.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cpgd.comm.arrays import Floats

from .context import Context

# Where a size to compare with vanishes at the optimum, this share of a typical one stands in.
SMALL = 1e-3


class ConeEvidence(NamedTuple):
    """What else it takes to judge a problem with cones, whose scales may lie very far apart."""

    step: float  # α
    stricter: Callable[[Floats], Floats]  # lowers the sizes that the misses are judged by


class Evidence(NamedTuple):
    """The arrays have a value for each own component."""

    miss: Floats  # Σ_l |p_l − x|
    imbalance: Floats  # |g + Σ_l y_l|
    force: Floats  # Σ_l |y_l|
    slack: float  # Σ_l y_l·(p_l − x)
    drift: float  # (g + Σ_l y_l)·x
    unit: Floats  # the components' relative scales
    other_miss: float = 0.0  # a relative one, that the method has measured in its own way
    cones: ConeEvidence | None = None


class Residuals(NamedTuple):
    feasibility: float
    optimality: float
    stationarity: float  # the part of the optimality residual that vanishes at any fixed point
    # For the first and the last of those: this rank's largest, and the component that has it.
    worst: tuple[tuple[float, int], tuple[float, int]] = (0.0, 0), (0.0, 0)


def typical_size(context: Context, x: Floats, unit: Floats, scale: float) -> float:
    """Return a size, in the components' units, by which to judge one that is near 0.

    `scale` is the size of the first iterate, which only the largest unit is sure to reach.
    """
    square, _, largest = context.pointwise.sizes_in(unit, x)
    (square, count), (largest,) = context.reduce([square, len(x)], [largest])
    return max(math.sqrt(square / count), SMALL * scale / largest or 1e-100)


def _typical_size_under_load(
    context: Context, x: Floats, evidence: Evidence, step: float, scale: float
) -> float:
    """Like `typical_size`, but a component counts only as far as forces act on it.

    With cones, a constant such as the 1 in x² ≤ t·1 may get so large a weight that it would
    outweigh all else, and excuse any error in a tiny t. Where the weights suit the forces, the
    squared size of a component in its unit is about step·force·|x|.
    """
    unit = evidence.unit
    load = evidence.force + np.abs(context.objective.gradient(x))
    squares = np.fmin((x / unit) ** 2, 10 * step * load * np.abs(x))
    (square, count), (largest,) = context.reduce([squares.sum(), len(x)], [unit.max()])
    return max(math.sqrt(square / count), SMALL * scale / largest or 1e-100)


def residuals(context: Context, x: Floats, evidence: Evidence, scale: float) -> Residuals:
    """Judge each component by its own size, so that a large one hides no error in a small one."""
    objective, unit, each = context.total, evidence.unit, context.pointwise
    if evidence.cones is None:
        size = typical_size(context, x, unit, scale)
    else:
        size = _typical_size_under_load(context, x, evidence, evidence.cones.step, scale)
    reach = each.reach_of(x, unit, size, SMALL, np.empty(len(x)))
    slope = objective.slope(x, reach)
    strict = evidence.cones.stricter(reach) if evidence.cones else reach
    missed, curved = each.worst_miss(evidence.miss, strict, objective.constants[1])
    sums = [*each.slope_sums(slope, reach, unit), objective.value(x)]
    sums += [evidence.slack, evidence.drift, curved]
    if evidence.cones:
        sums.append(float(slope @ reach))
    worst = np.maximum(missed[0], evidence.other_miss)
    (logs, count, extent, cost, *errors), (feasibility,) = context.reduce(sums, [worst])
    if count == 0:
        # With no cost, any feasible point is optimal.
        return Residuals(feasibility, 0.0, 0.0, (missed, missed))
    # A geometric mean, which one huge penalty price does not inflate.
    typical = float(np.exp(logs / count))
    unbalanced = each.worst_imbalance(evidence.imbalance, evidence.force, slope, unit, typical)
    _, (stationarity,) = context.reduce((), [unbalanced[0]])
    cost_scale = typical * extent
    if evidence.cones:  # this one does not rest on the weights
        cost_scale = min(cost_scale, errors.pop())
    gap = sum(map(abs, errors)) / (abs(cost) + SMALL * cost_scale)
    optimality = float(np.max([stationarity, gap])) if np.isfinite(cost) else np.inf
    return Residuals(
        feasibility, optimality, stationarity, (missed, unbalanced if unbalanced[0] else missed)
    )
