"""Roots of scalar equations, many at once."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from cpgd.comm.arrays import Bools, Floats

SIGN_BIT = np.uint64(1 << 63)


def log_omega(a: Floats) -> Floats:
    """Solve exp(s) + s = a. The left side is convex, so Newton's method descends to the root."""
    s = np.where(a > 1, np.log(np.maximum(a, 1)), a)
    for _ in range(7):
        grown = np.exp(s)
        s = s - (grown + s - a) / (grown + 1)
    return s


def turning_point(before: Callable[[Floats], Bools], low: Floats, high: Floats) -> Floats:
    """Find the last float at which a test holds that holds from `low` up to some point.

    The search fixes the bits of the answer in turn, so a tiny answer is as accurate as a large one.
    The ends are columns, and the test gets a row of points for each. A call costs a small batch
    more than its points do, so that takes many points in few calls.
    """
    most_bits = int(np.clip(np.log2(2048 / len(low)), 1, 6))
    first, last = _ordinal(low), _ordinal(high)
    found = np.zeros(low.shape, np.uint64)
    open_bits = 64
    while open_bits:
        bits = min(most_bits, open_bits)
        open_bits -= bits
        stride = np.uint64(1 << open_bits)
        tried = found + stride * np.arange(1, 2**bits, dtype=np.uint64)
        holds = before(_float_at(np.minimum(np.maximum(tried, first), last)))
        holds = (tried <= first) | (holds & (tried <= last))
        found += stride * holds.sum(axis=1, keepdims=True, dtype=np.uint64)
    return _float_at(found)


def _ordinal(values: Floats) -> NDArray[np.uint64]:
    """Number the floats in rising order."""
    bits = values.view(np.uint64)
    return np.where(bits >= SIGN_BIT, ~bits, bits | SIGN_BIT)


def _float_at(ordinals: NDArray[np.uint64]) -> Floats:
    return np.where(ordinals >= SIGN_BIT, ordinals ^ SIGN_BIT, ~ordinals).view(np.float64)
