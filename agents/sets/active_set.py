"""The shortest step into a polyhedron, by Goldfarb and Idnani's method over QR factors.

It is slower than DAQP, but it never squares the rows' condition, so nearly parallel ones cost it
half as many digits. It calls a set empty only with a certificate.
"""

import numpy as np

from cpgd.comm.arrays import Floats

TOLERANCE = 1e-14  # by which a row may be violated
DEPENDENT = 1e-14  # of a combination's size: a row nearer than this to the active ones is in them
CLEAR = 1e-12  # of that size: the least contradiction that rounding cannot explain


def shortest_step(
    rows: Floats, lower: Floats, upper: Floats, feasible: bool
) -> tuple[Floats, Floats] | None:
    """Return the d of least length with lower ≤ rows·d ≤ upper, and the multipliers.

    Return None if there is no such d, unless the rows are known to be `feasible`.
    The rows have length 1 or 0, and the bounds that matter are at most about 1 in size.
    """
    count, size = rows.shape
    # Each side is an inequality of its own: normals·d ≤ limits.
    normals = np.vstack([rows, -rows])
    limits = np.concatenate([upper, -lower])
    step = np.zeros(size)
    multipliers = np.zeros(2 * count)
    active: list[int] = []
    excused = np.zeros(2 * count)  # contradictions that may be rounding
    for _ in range(100 + 20 * count):
        excess = normals @ step - limits - excused
        excess[active] = 0
        new = int(np.argmax(excess))
        if not excess[new] > TOLERANCE * max(1, np.abs(step).max()):
            break

        # Raise the multiplier of the most violated row until it is met. On the way, drop each
        # active row whose multiplier falls to 0.
        before = step, multipliers.copy(), list(active)
        while new not in active:
            combination, orthogonal = _split(normals[new], normals[active])
            magnitude = 1 + np.abs(combination).sum()
            violation = normals[new] @ step - limits[new]
            independent = np.linalg.norm(orthogonal) > DEPENDENT * magnitude

            # The lengths at which each active row drops out, and last that which meets the new one.
            lengths = np.full(len(active) + 1, np.inf)
            falling = combination > DEPENDENT * magnitude
            np.divide(multipliers[active], combination, out=lengths[:-1], where=falling)
            if independent:
                lengths[-1] = violation / (orthogonal @ orthogonal)
            blocking = int(np.argmin(lengths))
            length = lengths[blocking]

            if length == np.inf:
                # The new row less that combination of the active ones gives 0 ≤ −violation.
                if violation > CLEAR * magnitude * max(1, np.abs(step).max()) and not feasible:
                    return None
                step, multipliers, active = before
                excused[new] += 2 * excess[new]
                break
            if independent:
                step = step - length * orthogonal
            multipliers[active] = np.maximum(multipliers[active] - length * combination, 0)
            multipliers[new] += length
            if blocking == len(active):
                active.append(new)
            else:
                multipliers[active.pop(blocking)] = 0
    return step, multipliers[:count] - multipliers[count:]


def _split(normal: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """Return c and r with normal = c·rows + r, where r is orthogonal to the rows."""
    basis, triangle = np.linalg.qr(rows.T)
    combination = np.linalg.solve(triangle, basis.T @ normal) if len(rows) else np.empty(0)
    orthogonal = normal - basis @ (basis.T @ normal)
    orthogonal -= basis @ (basis.T @ orthogonal)  # once more, to take out the rounding
    return np.asarray(combination, float), orthogonal
