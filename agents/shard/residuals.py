"""The two relative residuals that decide convergence.

A method shows points p_l in the sets, normals y_l to the sets there, and a subgradient g of the
cost at x. The optimum is where p_l = x_{C_l} for every l, and g + Σ y_l = 0. Neither residual
depends on the units of the cost or of a row.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cpgd.agents.termination.statistics import SMALL, Residuals, Worst
from cpgd.comm.arrays import Floats

from . import pointwise
from .context import Context


class WideScales(NamedTuple):
    """What else it takes to judge a problem whose components' scales may lie very far apart."""

    step: float  # α
    tightened: Callable[[Floats], Floats]  # lowers the scales for the primal residual


class AbsoluteResiduals(NamedTuple):
    """A method's errors in the optimality conditions. Each array covers the own components."""

    primal: Floats  # Σ_l |p_l − x|
    dual: Floats  # |g + Σ_l y_l|
    dual_size: Floats  # Σ_l |y_l|
    complementarity: float  # Σ_l y_l·(p_l − x)
    gap_term: float  # (g + Σ_l y_l)·x
    unit: Floats  # the components' relative scales
    relative_primal: float = 0.0  # a further residual, which the method has measured itself
    wide_scales: WideScales | None = None


def typical_size(context: Context, x: Floats, unit: Floats, first_size: float) -> float:
    """Return the root mean square of x/unit over all ranks, to judge a component near 0 by."""
    square, _, largest_unit = pointwise.norms_in_units(unit, x)
    return _root_mean_square(context, square, largest_unit, first_size)


def _root_mean_square(
    context: Context, square: float, largest_unit: float, first_size: float
) -> float:
    """Where x vanishes, a share of the first iterate's size stands in.

    Only the component with the largest unit is sure to reach that size.
    """
    (square, count), (largest_unit,) = context.network.reduce(
        [square, context.size], [largest_unit]
    )
    floor = SMALL * first_size / largest_unit or 1e-100
    return max(math.sqrt(square / count), floor)


def _typical_size_under_load(
    context: Context, x: Floats, errors: AbsoluteResiduals, step: float, first_size: float
) -> float:
    """Like `typical_size`, but a component counts only as far as forces act on it.

    A constant, such as the 1 in x² ≤ t·1, may get so large a weight that it would outweigh all
    else, and excuse any error in a tiny t. Where the weights suit the forces, (x/unit)² is about
    step·force·|x|.
    """
    force = errors.dual_size + np.abs(context.objective.gradient(x))
    squares = np.fmin((x / errors.unit) ** 2, 10 * step * force * np.abs(x))
    return _root_mean_square(context, squares.sum(), errors.unit.max(), first_size)


def relative_residuals(
    context: Context, x: Floats, errors: AbsoluteResiduals, first_size: float
) -> Residuals:
    """Judge each component by its own size, so that a large one hides no error in a small one.

    This takes three reductions. `first_size` is the size of the run's first iterate.
    """
    objective, reduce = context.total_objective, context.network.reduce
    unit, wide = errors.unit, errors.wide_scales
    if wide:
        typical = _typical_size_under_load(context, x, errors, wide.step, first_size)
    else:
        typical = typical_size(context, x, unit, first_size)
    scales = pointwise.component_scales(x, unit, typical, SMALL, np.empty(len(x)))
    slope = objective.slope(x, scales)

    _, convexity = objective.constants
    primal_scales = wide.tightened(scales) if wide else scales
    worst, curvature_term = pointwise.worst_primal_residual(errors.primal, primal_scales, convexity)
    worst_primal = Worst(*worst)
    own_sums = [*pointwise.slope_sums(slope, scales, unit), objective.value(x)]
    own_sums += [errors.complementarity, errors.gap_term, curvature_term]
    if wide:
        own_sums.append(float(slope @ scales))
    own_feasibility = np.maximum(worst_primal.value, errors.relative_primal)
    sums, (feasibility,) = reduce(own_sums, [own_feasibility])
    log_slopes, sloped_components, sum_of_scales, cost, *gap_terms = sums
    if sloped_components == 0:
        # With no cost, any feasible point is optimal, and x has reason to move until it is one.
        return Residuals(feasibility, 0.0, feasibility, worst_primal, worst_primal)

    # A geometric mean, which one huge penalty price does not inflate.
    typical_slope = float(np.exp(log_slopes / sloped_components))
    worst_dual = Worst(
        *pointwise.worst_dual_residual(errors.dual, errors.dual_size, slope, unit, typical_slope)
    )
    _, (stationarity,) = reduce((), [worst_dual.value])

    # The duality gap counts relative to the cost, or where that is 0, to its change over a move.
    cost_of_a_move = typical_slope * sum_of_scales
    if wide:  # this estimate does not rest on the weights
        cost_of_a_move = min(cost_of_a_move, gap_terms.pop())
    gap = sum(map(abs, gap_terms)) / (abs(cost) + SMALL * cost_of_a_move)
    optimality = float(np.max([stationarity, gap])) if np.isfinite(cost) else np.inf
    return Residuals(
        feasibility,
        optimality,
        stationarity,
        worst_primal,
        worst_dual if worst_dual.value else worst_primal,
    )
