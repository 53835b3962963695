"""The second-order cone {z : ‖(z_1, z_2, …)‖ ≤ z_0}."""

import numpy as np

from cpgd.agents.batch import Batch, Invalid
from cpgd.comm.arrays import Floats

from .base import ConvexSet, Form, Projector


class Cone(ConvexSet):
    is_cone = True

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        if self.size < 2:
            raise Invalid("'cone' needs at least 2 components; for z ≥ 0, use a box")

    def projector(self, weights: Floats) -> Projector:
        def project(v: Floats) -> Floats:
            weighted = weights * v
            inside = np.linalg.norm(v[:, 1:], axis=1) <= v[:, 0]
            polar = np.linalg.norm(weighted[:, 1:], axis=1) <= -weighted[:, 0]
            z: Floats = v * ~polar[:, None]
            rows = np.flatnonzero(~inside & ~polar)
            if len(rows):
                z[rows] = _onto_surface(v[rows], weights[rows])
            return z

        return project

    def violation(self, z: Floats) -> Floats:
        return np.asarray(np.maximum(np.linalg.norm(z[:, 1:], axis=1) - z[:, 0], 0))

    def forms(self) -> list[Form]:
        return [Form.in_cone("second_order", self.size)]


def _onto_surface(v: Floats, weights: Floats) -> Floats:
    """The answer is t·(1, u), where u = w·v/(w·t + w_0·(t − v_0)) has length 1, for weights w.

    1/‖u‖ is concave and increasing in t, so Newton's method climbs to the root. It counts from
    max(v_0, 0), so that no term of the denominator is negative.
    """
    numerator = weights[:, 1:] * v[:, 1:]
    # The denominator is base + rate·rise, where t = max(v_0, 0) + rise.
    rate = weights[:, 1:] + weights[:, :1]
    base = np.where(v[:, :1] > 0, weights[:, 1:], -weights[:, :1]) * v[:, :1]
    rise = np.maximum(((np.abs(numerator) - base) / rate).max(axis=1, keepdims=True), 0)
    for _ in range(100):
        denominator = base + rate * rise
        u = numerator / denominator
        length = np.linalg.norm(u, axis=1, keepdims=True)
        if not (length > 1 + 1e-15 * np.sqrt(v.shape[1] + 8)).any():
            break
        rise += (length - 1) * length**2 / (u * u * rate / denominator).sum(axis=1, keepdims=True)
    height = np.maximum(v[:, :1], 0) + rise
    return np.hstack([height, height * u / length])
