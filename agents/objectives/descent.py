"""The prox of a smooth term that has no closed form, by local Newton or quasi-Newton steps."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cpgd.comm.arrays import Bools, Floats

MAX_STEPS = 100
MAX_TRIALS = 40  # in one line search
MEMORY = 20
# The guess is the last iterate, so the error left shrinks as the method converges.
REDUCTION = 1e-4
ROUNDING = 1e-15

Gradient = Callable[[Floats], Floats]


class _Pair(NamedTuple):
    """What BFGS remembers of one step."""

    step: Floats  # s
    change: Floats  # y, of the residual
    rho: Floats  # 1/(s·y), or 0 where the step showed no curvature


def descend(
    gradient: Gradient, v: Floats, weights: Floats, x: Floats, curvature: Floats | float = 0.0
) -> Floats:
    """Minimize f + ½Σ weights·(x − v)² from x, by limited-memory BFGS.

    `curvature` estimates the diagonal of f's Hessian, to even out the components' units.
    Each row stops by its own residual, so that no agent's result depends on another's.
    """

    def residual_at(point: Floats) -> Floats:
        return gradient(point) + weights * (point - v)

    # Trials may leave the domain or overflow, which only shortens the step.
    with np.errstate(all="ignore"):
        x, residual = _into_domain(residual_at, x, v)
        square = _dot(residual, residual / weights)
        enough = np.maximum(REDUCTION**2 * square, ROUNDING**2 * _dot(x, weights * x))
        pairs: deque[_Pair] = deque(maxlen=MEMORY)
        diagonal = weights + curvature
        scale = np.ones(square.shape)  # the first guess of the inverse Hessian is scale/diagonal
        idle = np.zeros(square.shape)  # steps in a row that moved x by little more than rounding
        for _ in range(MAX_STEPS):
            going = (square > enough) & (idle < 3)
            if not going.any():
                break
            direction = np.where(going, -_times_inverse(pairs, scale / diagonal, residual), 0)
            size = _dot(x, weights * x)
            shortest = ROUNDING * np.sqrt(size / _dot(direction, weights * direction))
            length, new_residual = _search(residual_at, x, direction, residual, going, shortest)
            step = length * direction
            change = new_residual - residual

            x = x + step
            residual = new_residual
            square = _dot(residual, residual / weights)
            idle = np.where(going & (length > 10 * shortest), 0, idle + 1)
            product = _dot(step, change)
            pairs.append(_Pair(step, change, np.where(product > 0, 1 / product, 0)))
            scale = np.where(product > 0, product / _dot(change, change / diagonal), scale)
    return x


def newton(gradient: Gradient, hessian: Gradient, v: Floats, weights: Floats, x: Floats) -> Floats:
    """Do as `descend` does, by Newton's method, which no choice of units slows down."""

    def residual_at(point: Floats) -> Floats:
        return gradient(point) + weights * (point - v)

    diagonal = np.arange(x.shape[1])
    with np.errstate(all="ignore"):
        residual = residual_at(x)
        going = np.asarray(np.isfinite(residual).all(axis=1, keepdims=True))
        enough = None  # a share of the first decrement
        for _ in range(MAX_STEPS):
            matrix = np.where(going[:, :, None], hessian(x), 0)
            matrix[:, diagonal, diagonal] *= 1 + 1e-13  # lest rounding swallow the weights
            matrix[:, diagonal, diagonal] += weights
            direction = -np.linalg.solve(matrix, np.where(going, residual, 0)[:, :, None])[:, :, 0]
            decrement = -_dot(residual, direction)
            size = _dot(x, matrix[:, diagonal, diagonal] * x)
            if enough is None:
                enough = REDUCTION**2 * decrement
            # The last step is too short to need a search.
            last = going & ~(decrement > np.maximum(enough, (100 * ROUNDING) ** 2 * size))
            x = np.where(last, x + direction, x)
            going = going & ~last
            if not going.any():
                break
            shortest = ROUNDING * np.sqrt(size / decrement)
            length, residual = _search(residual_at, x, direction, residual, going, shortest)
            x = x + length * direction
            going = going & (length > 0)
    return x


def _dot(a: Floats, b: Floats) -> Floats:
    """Return the inner product of each pair of rows, as a column."""
    return np.asarray(np.einsum("mk,mk->m", a, b))[:, None]


def _into_domain(residual_at: Gradient, x: Floats, v: Floats) -> tuple[Floats, Floats]:
    """Replace guesses at which the gradient is not finite, such as 0 for a logarithm.

    Return the guesses, and the residual there.
    """
    residual = residual_at(x)
    for other in (v, 0.5 / x.shape[1], 2.0, -0.5 / x.shape[1]):
        if np.isfinite(residual).all():
            break
        outside = ~np.isfinite(residual).all(axis=1, keepdims=True)
        trial = np.where(outside & np.isfinite(v), other, x)
        there = residual_at(trial)
        found = np.isfinite(there).all(axis=1, keepdims=True)
        x = np.where(found, trial, x)
        residual = np.where(found, there, residual)
    return x, residual


def _times_inverse(pairs: deque[_Pair], first_guess: Floats, vector: Floats) -> Floats:
    """Apply the inverse Hessian that the pairs imply, by the two-loop recursion."""
    alphas = []
    for step, change, rho in reversed(pairs):
        alphas.append(rho * _dot(step, vector))
        vector = vector - alphas[-1] * change
    result = first_guess * vector
    for step, change, rho in pairs:
        result += (alphas.pop() - rho * _dot(change, result)) * step
    return result


def _search(
    residual_at: Gradient,
    x: Floats,
    direction: Floats,
    residual: Floats,
    going: Bools,
    shortest: Floats,
) -> tuple[Floats, Floats]:
    """Return a length that ends near the lowest point of the line, and the residual there.

    It narrows a bracket [low, high] by the slope along the line, and needs no values.
    """
    first_slope = _dot(residual, direction)
    going = going & (first_slope < 0)
    length = np.ones(first_slope.shape)
    low = np.zeros(first_slope.shape)
    high = np.full(first_slope.shape, np.inf)
    slope_at_low = first_slope
    slope_at_high = np.full(first_slope.shape, np.inf)
    for trial in range(MAX_TRIALS):
        there = residual_at(x + np.where(going, length, low) * direction)
        slope = _dot(there, direction)
        short = going & (slope <= -0.1 * first_slope) & np.isfinite(slope)
        long = going & ~short
        low = np.where(short, length, low)
        slope_at_low = np.where(short, slope, slope_at_low)
        high = np.where(long, length, high)
        slope_at_high = np.where(long, slope, slope_at_high)
        residual = np.where(short, there, residual)
        going = going & (slope_at_low < 0.5 * first_slope) & (high - low > shortest)
        if not going.any():
            break
        # The secant is exact for a quadratic, and every other trial cuts by a ratio to be safe.
        secant = slope_at_low / (slope_at_low - slope_at_high)
        share = np.where(np.isfinite(slope_at_high), secant, 0.5)
        length = low + np.clip(share, 1e-3, 0.9) * (high - low)
        if trial % 2:
            length = np.where(low > 0, np.sqrt(low * high), np.minimum(length, high / 10))
        length = np.where(np.isfinite(high), length, 4 * low)
    return low, residual
