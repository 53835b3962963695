"""f(x) = Σ over the components of a polynomial on [lower, upper], and of its tangents beyond."""

from typing import ClassVar

import numpy as np

from cpgd.agents.batch import Batch, Invalid, Parameter, require
from cpgd.agents.rounding import uncrossed
from cpgd.comm.arrays import Floats

from .base import Term

MAX_DEGREE = 100
MAX_STEPS = 200
ROUNDING = 1e-13
FAR = 1e300


class Polynomial(Term):
    """The coefficients start with the highest power's."""

    parameters: ClassVar = {
        "coefficients": Parameter(("p",)),
        "lower": Parameter(("",), -np.inf, infinite=True),
        "upper": Parameter(("",), np.inf, infinite=True),
    }
    separable = True
    solver_readable = False

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        given = batch.params["coefficients"]
        if given.shape[1] > MAX_DEGREE + 1:
            raise Invalid(f"the degree is at most {MAX_DEGREE}", 0, "coefficients")
        self.lower, self.upper = uncrossed(
            batch.params["lower"][:, None], batch.params["upper"][:, None]
        )
        ordered = (self.lower <= self.upper) & (self.lower < np.inf) & (self.upper > -np.inf)
        require(ordered, "lower", "no value lies between 'lower' and 'upper'")

        rows = max(len(given), len(ordered))
        lower, upper = (np.broadcast_to(end[:, 0], rows) for end in (self.lower, self.upper))
        each = np.broadcast_to(given, (rows, given.shape[1]))
        least, most = np.transpose(list(map(curvature_range, each, lower, upper)))
        require(~np.isnan(least), "coefficients", "the polynomial's values are out of range")
        cause = "the polynomial is not convex between 'lower' and 'upper'"
        require(least >= 0, "coefficients", cause)
        self.smoothness = most
        self.convexity = np.where(np.isinf(lower) & np.isinf(upper), least, 0)
        self.coefficients: Floats = given
        self._first = _derivative(given)
        self._second = _derivative(self._first)

    def value(self, x: Floats) -> Floats:
        inside = np.clip(x, self.lower, self.upper)
        tangent = _horner(self._first, inside) * (x - inside)
        return np.asarray((_horner(self.coefficients, inside) + tangent).sum(axis=1))

    def gradient(self, x: Floats) -> Floats:
        return _horner(self._first, np.clip(x, self.lower, self.upper))

    def slope(self, x: Floats, scales: Floats) -> Floats:
        return np.maximum(np.abs(self.gradient(x - scales)), np.abs(self.gradient(x + scales)))

    def prox(self, v: Floats, weights: Floats, guess: Floats) -> Floats:
        # Newton's method in a bracket. Each entry stops by itself, so none depends on another.
        x = guess
        going = np.ones(v.shape, bool)
        low = np.full(v.shape, -FAR)
        high = np.full(v.shape, FAR)
        last_move = np.full(v.shape, np.inf)
        # A trial may overflow, which only makes the next step halve the bracket.
        with np.errstate(all="ignore"):
            for _ in range(MAX_STEPS):
                inside = np.clip(x, self.lower, self.upper)
                residual = _horner(self._first, inside) + weights * (x - v)
                size = _horner(np.abs(self._first), np.abs(inside))
                size += weights * (np.abs(x) + np.abs(v))
                settled = np.isfinite(residual) & (np.abs(residual) <= ROUNDING * size)
                # The residual's slope is at least `weights`, so the root comes before this.
                beyond = x - 2 * residual / weights
                low = np.where(residual < 0, x, np.maximum(low, beyond))
                high = np.where(residual > 0, x, np.minimum(high, beyond))
                curvature = np.where(x == inside, np.maximum(_horner(self._second, inside), 0), 0)
                newton = x - residual / (curvature + weights)
                quick = (low < newton) & (newton < high) & (np.abs(newton - x) < last_move / 2)
                # The middle of the exponents narrows a wide bracket in a few steps.
                middle = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
                following = np.where(settled | quick, newton, np.clip(middle, low, high))
                last_move = np.abs(following - x)
                x = np.where(going, following, x)
                going &= ~settled & (last_move > 0)
                if not going.any():
                    break
        return x


def curvature_range(coefficients: Floats, lower: float, upper: float) -> tuple[float, float]:
    """Return the least and the greatest second derivative on an interval, or NaN on overflow."""
    try:
        with np.errstate(all="raise", under="ignore"):
            second = np.trim_zeros(np.polyder(coefficients, 2), "f")
            if len(second) < 2:
                return float(second.sum()), float(second.sum())
            ends = np.array([lower, upper])
            turns = np.clip(np.roots(np.polyder(second)).real, lower, upper)
            points = np.concatenate([turns, ends[np.isfinite(ends)]])
            values = np.polyval(second, points)
            # A curvature that touches 0 must not be refused for its rounding.
            values[np.abs(values) <= ROUNDING * np.polyval(np.abs(second), np.abs(points))] = 0
    except (FloatingPointError, np.linalg.LinAlgError):
        return np.nan, np.nan
    limits = np.sign(second[0]) * np.sign(ends[np.isinf(ends)]) ** (len(second) - 1) * np.inf
    values = np.concatenate([values, limits])
    return float(values.min()), float(values.max())


def _derivative(coefficients: Floats) -> Floats:
    return np.asarray(coefficients[:, :-1] * np.arange(coefficients.shape[1] - 1, 0, -1))


def _horner(coefficients: Floats, x: Floats) -> Floats:
    """Evaluate each row's polynomial at that row of x."""
    total = np.zeros(x.shape)
    for column in coefficients.T:
        total = total * x + column[:, None]
    return total
