"""What counts as rounding in a problem's numbers, and not as a contradiction.

A lower bound may lie above an upper bound by RELATIVE of their size. That says nothing at 0, where
a difference such as 0.3 − 0.1 − 0.2 has lost the size of its terms. So bounds that have 0 between
them may also cross by NOISE, or by up to LARGEST_RESIDUE if there is a sign of larger terms:

- the gap is at most RELATIVE of another bound of the same set, or
- the gap is a small multiple of a power of two, as what is left of a cancellation is.

Bounds of one sign get no such allowance, so 2e-12 ≤ x ≤ 1e-12 is a contradiction.
`objectives/semidefinite.py` has the rule for eigenvalues.
"""

import numpy as np

from cpgd.comm.arrays import Bools, Floats

RELATIVE = 1e-12
NOISE = 1e-15
LARGEST_RESIDUE = 1e-9
CLEAR = 1e-6  # of two bounds' size: a smaller gap is left to the run's tolerance
RESIDUE_BITS = 8  # the significant bits that a cancellation may leave


def crossed_by_rounding(
    lower: Floats | float, upper: Floats | float, scale: Floats | float = 0.0
) -> Bools:
    """Tell where lower is above upper, but only by rounding. `scale` is the set's largest bound."""
    with np.errstate(invalid="ignore", over="ignore"):
        gap = np.subtract(lower, upper)
        few_bits = has_few_bits(gap)
    close = gap <= RELATIVE * np.minimum(np.abs(lower), np.abs(upper))
    residue = (gap <= LARGEST_RESIDUE) & (few_bits | (gap <= RELATIVE * scale))
    around_zero = np.greater_equal(lower, 0) & np.less_equal(upper, 0)
    excused = close | (around_zero & ((gap <= NOISE) | residue))
    return np.asarray((gap > 0) & np.isfinite(gap) & excused)


def contradict(lower: Floats | float, upper: Floats | float, scale: Floats | float = 0.0) -> Bools:
    """Tell where lower is above upper by more than rounding."""
    crossed = np.asarray(np.greater(lower, upper))
    if not crossed.any():
        return crossed
    return np.asarray(crossed & ~crossed_by_rounding(lower, upper, scale))


def clearly_contradict(lower: Floats, upper: Floats) -> Bools:
    """Tell where the bounds contradict each other by more than CLEAR of their own size."""
    crossed = contradict(lower, upper)
    if not crossed.any():
        return crossed
    return np.asarray(crossed & (lower - upper > CLEAR * np.minimum(np.abs(lower), np.abs(upper))))


def uncrossed(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Let bounds that cross by rounding meet, at the point between them that is nearest to 0.

    The last axis runs over the bounds of one set.
    """
    if not (lower > upper).any():
        return lower, upper
    crossed = crossed_by_rounding(lower, upper, largest_bound(lower, upper))
    point = meeting_point(lower, upper)
    return np.where(crossed, point, lower), np.where(crossed, point, upper)


def uncrossed_pair(lower: float, upper: float) -> tuple[float, float]:
    """Do as `uncrossed` does, for one lower and one upper bound."""
    if not lower > upper:
        return lower, upper
    low, high = uncrossed(np.array([lower]), np.array([upper]))
    return low.item(), high.item()


def admitting_zero(lower: Floats, upper: Floats, constant: Bools) -> tuple[Floats, Floats]:
    """Move to 0 the bounds that exclude it by rounding, in the `constant` rows, which are all 0."""
    if not constant.any():
        return lower, upper
    scale = largest_bound(lower, upper)
    too_high = constant & crossed_by_rounding(lower, 0.0, scale)
    too_low = constant & crossed_by_rounding(0.0, upper, scale)
    if not (too_high.any() or too_low.any()):
        return lower, upper
    return uncrossed(np.where(too_high, 0.0, lower), np.where(too_low, 0.0, upper))


def nonnegative(values: Floats) -> Floats:
    """Replace by 0 each value that is negative only by rounding."""
    if not (values < 0).any():
        return values
    return np.where(crossed_by_rounding(0.0, values), 0.0, values)


def without_noise(values: Floats) -> Floats:
    """Replace by 0 each value up to NOISE in size, to try again a set that seemed empty."""
    return np.where(np.abs(values) <= NOISE, 0.0, values)


def without_residues(bounds: Floats) -> Floats:
    """Replace by 0 each bound up to NOISE in size that looks like the rest of a cancellation."""
    tiny = (bounds >= -NOISE) & (bounds <= NOISE) & (bounds != 0)
    if not tiny.any():
        return bounds
    return np.where(tiny & has_few_bits(np.where(tiny, bounds, 0.0)), 0.0, bounds)


def has_few_bits(values: Floats, bits: int = RESIDUE_BITS) -> Bools:
    """Tell which values have at most `bits` significant bits, as the rest of a cancellation has."""
    mantissas, _ = np.frexp(values)
    return np.asarray(np.ldexp(mantissas, bits) % 1 == 0)


def meeting_point(lower: Floats, upper: Floats) -> Floats:
    """Return the point between two crossed bounds that is nearest to 0, where many domains end."""
    return np.asarray(np.minimum(np.maximum(upper, 0), lower))


def largest_bound(lower: Floats, upper: Floats) -> Floats:
    """Return the largest size of a finite bound along the last axis, which is kept."""
    sizes = np.abs(np.broadcast_arrays(lower, upper))
    finite = np.where(np.isfinite(sizes), sizes, 0.0)
    return np.asarray(finite.max(axis=0).max(axis=-1, keepdims=True))
