"""The exponential cone: the closure of {z : z_1·exp(z_0/z_1) ≤ z_2, z_1 > 0}.

With b = w_0/w_1 and c = w_0/w_2 for the weights w, a point v that projects onto the curved surface
is a ray of it plus a normal, for some ρ, y ≥ 0 and μ ≥ 0:

    v = y·(ρ, 1, exp ρ) + μ·(1, b·(1 − ρ), −c·exp(−ρ)).
"""

from functools import cache

import numpy as np

from cpgd.agents.batch import Batch, Invalid
from cpgd.agents.compiled import has_twin
from cpgd.agents.roots import log_omega, turning_point
from cpgd.comm.arrays import Bools, Floats

from .base import ConvexSet, Form, Projector, largest

RHO_LIMIT = 200.0  # past ± this, the surface is flat to rounding, even under very uneven weights
SMALL_RHO = 0.05  # within ± this, exp(ρ) rounds away too many digits of ρ
MOST_CANCELLATION = 1e10  # in a divisor whose rounding error can still be estimated


class ExpCone(ConvexSet):
    measured_by_distance = True
    is_cone = True

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        if self.size != 3:
            raise Invalid(f"'exp_cone' takes exactly 3 components, and this has {self.size}")

    def projector(self, weights: Floats) -> Projector:
        b = weights[:, 0] / weights[:, 1]
        c = weights[:, 0] / weights[:, 2]
        return _projector(b, c, _pivot(c))

    def violation(self, z: Floats) -> Floats:
        """Near z_1 = 0 the defining inequality is no measure, so this is a distance."""
        ones = np.ones(len(z))
        project = _projector(ones, ones, ones * _euclidean_pivot())
        return largest(z - project(z))

    def forms(self) -> list[Form]:
        return [Form.in_cone("exponential", 3)]


def _pivot(c: Floats) -> Floats:
    """Solve c·ρ + exp(2ρ) = 0."""
    return -np.exp(log_omega(np.log(2 / c))) / 2


@cache
def _euclidean_pivot() -> float:
    return float(_pivot(np.ones(1))[0])


def _projector(b: Floats, c: Floats, pivot: Floats) -> Projector:
    def project(v: Floats) -> Floats:
        z = np.empty((len(b), 3))
        # The compiled loop checks no bounds, so the reshape refuses a wrong number of points.
        project_exp_cones(np.asarray(v, float).reshape(z.shape), b, c, pivot, z)
        return z

    return project


@np.errstate(all="ignore")
@has_twin
def project_exp_cones(v: Floats, b: Floats, c: Floats, pivot: Floats, out: Floats) -> None:
    v0, v1, v2 = v.T
    finite = np.isfinite(v).all(axis=1)
    face = (v0 <= 0) & (v1 <= 0)
    rho = v0 / v1
    inside = (v1 > 0) & (_shortfall(v1, v2, rho) <= 0)
    # Under the flat part of the surface, only z_2 moves.
    under = (v1 > 0) & (rho < -RHO_LIMIT)
    lowest = np.where(under, v1 * np.exp(rho), 0)
    # In the polar cone, or beside its flat part: at most z_2 stays.
    rho = 1 - v1 / v0 / b
    polar = (v0 > 0) & ((rho > RHO_LIMIT) | ((v2 < 0) & (c * np.exp(-rho) <= -v2 / v0)))

    out[:, 0] = np.where(polar, 0, v0)
    out[:, 1] = np.where(inside | under, v1, 0)
    out[:, 2] = np.maximum(v2, lowest)
    out[~finite] = np.nan
    rows = np.flatnonzero(finite & ~(face | inside | under | polar))
    if len(rows):
        _, power = np.frexp(largest(v[rows]))
        scale = np.ldexp(0.5, power)[:, None]  # a power of two, which rounds nothing
        scaled = v[rows] / scale
        rho = _nearest_ray(scaled, b[rows, None], c[rows, None], pivot[rows, None])[:, 0]
        y = _length_of_ray(scaled, b[rows], c[rows], rho)
        out[rows] = np.column_stack([y * rho, y, y * np.exp(rho)]) * scale


def _shortfall(v1: Floats, v2: Floats, rho: Floats) -> Floats:
    """Return v_1·exp(ρ) − v_2."""
    small = np.abs(rho) < SMALL_RHO
    return np.where(small, (v1 - v2) + v1 * np.expm1(rho), v1 * np.exp(rho) - v2)


def _nearest_ray(v: Floats, b: Floats, c: Floats, pivot: Floats) -> Floats:
    """Return the ρ of the nearest ray. It and the arguments b, c and pivot are columns.

    The distance to the slice at a given y is convex in y. As y grows, the slice's nearest point
    has a ρ that moves steadily toward the pivot. So a search in ρ finds the best y.
    """
    v0, v1, v2 = v.T[:, :, None]
    above_pivot = c * v0 + v2 * np.exp(pivot) > 0
    side = np.where(above_pivot, 1.0, -1.0)

    def below_root(rho: Floats) -> Bools:
        grown = np.exp(rho)
        # The slice's y and μ, each times a factor with the sign of `side`.
        y = c * v0 + v2 * grown
        normal_length = v0 * grown - v2 * rho
        # This is zero where v lies in the plane of the ray and its normal.
        residual = (
            _shortfall(v1, v2, rho) + c / grown * (rho * v1 - v0) + b * (rho - 1) * normal_length
        )
        falling = np.where(
            side * normal_length > 0, side * residual > 0, (v0 <= 0) | (v1 * rho > v0)
        )
        y_too_small = (side * y <= 0) | falling
        return np.asarray(y_too_small != above_pivot)

    low = np.where(above_pivot, pivot, -RHO_LIMIT)
    high = np.where(above_pivot, RHO_LIMIT, pivot)
    return turning_point(below_root, low, high)


def _length_of_ray(v: Floats, b: Floats, c: Floats, rho: Floats) -> Floats:
    """Return y. Any two of the three equations give it: take those that rounding harms least."""
    v0, v1, v2 = v.T
    grown = np.exp(rho)
    shrunk = c / grown
    tilt = b * (rho - 1)
    tops = np.array([v1 + tilt * v0, shrunk * v0 + v2, shrunk * v1 - tilt * v2])
    bottoms = np.array([1 + tilt * rho, shrunk * rho + grown, shrunk - tilt * grown])
    lengths = tops / bottoms

    # The same sums over the magnitudes of their terms, which bound their rounding errors.
    v0, v1, v2 = np.abs(v.T)
    rho = np.abs(rho)
    tilt = b * (rho + 1)
    top_terms = np.array([v1 + tilt * v0, shrunk * v0 + v2, shrunk * v1 + tilt * v2])
    bottom_terms = np.array([1 + tilt * rho, shrunk * rho + grown, shrunk + tilt * grown])
    errors = (top_terms + np.abs(lengths) * bottom_terms) / np.abs(bottoms)
    usable = bottom_terms < MOST_CANCELLATION * np.abs(bottoms)
    best = np.where(usable, errors, np.inf).argmin(axis=0)
    return np.asarray(np.maximum(lengths[best, np.arange(len(v))], 0))
