"""The Euclidean ball {z : ‖z − center‖ ≤ radius}."""

from typing import ClassVar

import numpy as np

from cpgd.agents.batch import Batch, Parameter, require, rows_of
from cpgd.agents.rounding import nonnegative
from cpgd.comm.arrays import Floats

from .base import ConvexSet, Form, Projector


class Ball(ConvexSet):
    parameters: ClassVar = {"radius": Parameter(("",)), "center": Parameter(("k",), 0.0)}
    bounded = True

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self.radius = radius_of(batch)
        self.center: Floats = batch.params["center"]

    def projector(self, weights: Floats) -> Projector:
        return lambda v: self.center + project_on_ball(v - self.center, weights, self.radius)

    def violation(self, z: Floats) -> Floats:
        return excess_length(z - self.center, self.radius)

    def forms(self) -> list[Form]:
        return [Form.identity(self.center, self.center)._replace(radius=self.radius)]


def radius_of(batch: Batch) -> Floats:
    radius = nonnegative(batch.params["radius"])
    require(radius >= 0, "radius", "the set is empty: 'radius' is negative")
    return radius


def excess_length(u: Floats, radius: Floats, norm: int = 2) -> Floats:
    """Return by how much the norm of each row exceeds the radius."""
    return np.asarray(np.maximum(np.linalg.norm(u, norm, axis=1) - radius, 0))


def project_on_ball(u: Floats, weights: Floats, radius: Floats) -> Floats:
    """Project onto ‖z‖ ≤ radius in a weighted norm: z = weights·u/(weights + μ) for some μ ≥ 0.

    1/‖z(μ)‖ is concave and increasing, so Newton's method climbs to the root from μ = 0.
    """
    result = u * (radius > 0)[:, None]
    rows = np.flatnonzero(np.einsum("mk,mk->m", result, result) > radius**2)
    if len(rows) == 0:
        return result
    weights, radius = weights[rows], rows_of(radius, rows)
    weighted = weights * u[rows]
    mu = np.zeros(len(rows))
    for _ in range(100):
        stiffness = weights + mu[:, None]
        z = weighted / stiffness
        square = np.einsum("mk,mk->m", z, z)
        ratio = np.sqrt(square) / radius
        if not (ratio > 1 + 1e-15 * np.sqrt(u.shape[1] + 8)).any():
            break
        mu += (ratio - 1) * square / np.einsum("mk,mk->m", z, z / stiffness)
    result[rows] = z / ratio[:, None]
    return result
