"""A row of mpc.gencost or mpc.dclinecost, as a sum of objective terms."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cpgd.agents.objectives.piecewise_linear import MAX_PIECES
from cpgd.agents.objectives.polynomial import MAX_DEGREE, curvature_range
from cpgd.agents.rounding import RELATIVE, contradict

from .rows import Row

_PIECEWISE, _POLYNOMIAL = 1, 2
# Rounded points make slopes in published cases fall by up to 1e-5 of their size.
_SLOPE_ROUNDING = 2e-5

Parameters = dict[str, float | list[float]]


@dataclass(frozen=True)
class Cost:
    """The quadratic (c2, c1, c0) of a power in MW, plus terms by their type in a scenario."""

    quadratic: tuple[float, float, float] = (0.0, 0.0, 0.0)
    terms: tuple[tuple[str, Parameters], ...] = ()


def read_cost(row: Row, owner: str, lower: float, upper: float) -> Cost:
    """Read the cost of a power between `lower` and `upper`, refusing one that is not convex."""
    model, count = row.get("model"), row.get("n")
    if model not in (_PIECEWISE, _POLYNOMIAL):
        raise row.error(
            f"{owner} has cost model {model:g}; it must be 1 (piecewise linear) or 2 (polynomial)"
        )
    width, items = (2, "points") if model == _PIECEWISE else (1, "coefficients")
    given = row.values[4:]
    if not count.is_integer() or not 0 <= count <= len(given) // width:
        raise row.error(f"n is {count:g}, but {len(given) // width} cost {items} follow")
    given = given[: int(count) * width]
    if not all(map(math.isfinite, given)):
        raise row.error(f"{owner}'s cost {items} must be finite")
    if model == _PIECEWISE:
        return _piecewise(row, owner, list(zip(given[::2], given[1::2], strict=True)))
    return _polynomial(row, owner, given, lower, upper)


def _piecewise(row: Row, owner: str, points: list[tuple[float, float]]) -> Cost:
    """Return the cost through the points (MW, $/h), as the largest of its segments' lines."""
    slopes: list[float] = []
    intercepts: list[float] = []
    steepest = -math.inf
    for (x, y), (next_x, next_y) in pairwise(points):
        if (x, y) == (next_x, next_y):
            continue
        if next_x <= x:
            raise row.error(
                f"{owner}'s cost points must rise in power, but {next_x:g} MW follows {x:g} MW"
            )
        slope = (next_y - y) / (next_x - x)
        if not math.isfinite(y - slope * x):
            raise row.error(f"{owner}'s cost is too steep to compute with")
        if slope < steepest - _SLOPE_ROUNDING * abs(steepest):
            raise row.error(
                f"{owner} has a piecewise-linear cost that is not convex: "
                f"its slope falls from {steepest:g} to {slope:g} at {x:g} MW"
            )
        steepest = max(steepest, slope)
        slopes.append(slope)
        intercepts.append(y - slope * x)
    if not 1 <= len(slopes) <= MAX_PIECES:
        raise row.error(
            f"{owner}'s piecewise-linear cost needs from 2 to {MAX_PIECES + 1:,} different points"
        )
    if len(slopes) == 1:
        return Cost((0.0, slopes[0], intercepts[0]))
    return Cost(terms=(("piecewise_linear", {"slopes": slopes, "intercepts": intercepts}),))


def _polynomial(row: Row, owner: str, given: list[float], lower: float, upper: float) -> Cost:
    """Return the cost with the `given` coefficients, of which the highest power's is first."""
    *higher, c2, c1, c0 = [0.0, 0.0, 0.0, *given]
    if not any(higher) and (c2 >= 0 or not contradict(0.0, c2)):
        return Cost((max(c2, 0.0), c1, c0))
    leading = next(place for place, coefficient in enumerate(given) if coefficient)
    coefficients = given[leading:]
    if len(coefficients) > MAX_DEGREE + 1:
        raise row.error(f"{owner}'s cost has a degree above {MAX_DEGREE}, the limit")
    if lower == upper:
        fixed = _taylor_coefficients(coefficients, lower)[0]
        if math.isfinite(fixed):
            return Cost((0.0, 0.0, fixed))
    least, _ = curvature_range(np.array(coefficients), lower, upper)
    if lower == upper or math.isnan(least):
        raise row.error(f"{owner}'s cost is too steep to compute with")
    if least < 0:
        kind = "a cost that is not convex" if any(higher) else "a concave cost"
        raise row.error(f"{owner} has {kind} between {lower:g} and {upper:g} MW")

    # Powers are preferred, since they are cones, which a central solver takes as they are.
    # About this center, the second highest power vanishes.
    balanced = -coefficients[1] / coefficients[0] / (len(coefficients) - 1)
    for center in sorted({0.0, lower, upper, balanced}, key=lambda x: (abs(x), x)):
        if cost := _as_powers(coefficients, center, lower, upper):
            return cost
    parameters: Parameters = {"coefficients": coefficients, "lower": lower, "upper": upper}
    return Cost(terms=(("polynomial", parameters),))


def _as_powers(coefficients: list[float], center: float, lower: float, upper: float) -> Cost | None:
    """Write a polynomial as a quadratic plus convex powers of |x − center|, if it is one."""
    shifted = _taylor_coefficients(coefficients, center)
    sizes = _taylor_coefficients([abs(c) for c in coefficients], abs(center))
    if not all(map(math.isfinite, sizes)):
        return None
    a0, a1, a2, *higher = (
        a if abs(a) > RELATIVE * size else 0.0 for a, size in zip(shifted, sizes, strict=True)
    )
    terms: list[tuple[str, Parameters]] = []
    for exponent, a in enumerate(higher, 3):
        if not a:
            continue
        # An odd power is ± its absolute value on one side of the center only.
        if exponent % 2 and lower < center < upper:
            return None
        weight = -a if exponent % 2 and center >= upper else a
        if weight < 0:
            return None
        terms.append(("power", {"exponent": exponent, "weight": weight, "center": center}))
    if a2 < 0:
        return None
    return Cost((a2, a1 - 2 * a2 * center, a0 - (a1 - a2 * center) * center), tuple(terms))


def _taylor_coefficients(coefficients: list[float], center: float) -> list[float]:
    """Return the coefficients in powers of x − center, now with the constant first."""
    shifted = list(coefficients)
    for end in range(len(shifted), 1, -1):
        for i in range(1, end):
            shifted[i] += center * shifted[i - 1]
    return shifted[::-1]
