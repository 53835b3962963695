"""The power cone {z : z_0^exponent · z_1^(1 − exponent) ≥ |z_2|, z_0 ≥ 0, z_1 ≥ 0}.

A projection onto its surface splits |v_2| into a part that is kept, |z_2|, and a part that is cut.
The other components then solve z_j·(z_j − v_j) = gain_j·kept·cut, where gain_j is the component's
exponent times w_2/w_j, for the weights w. The unknown is the odds kept/cut, from which both parts
follow with no cancellation.
"""

from typing import ClassVar

import numpy as np

from cpgd.agents.batch import Batch, Invalid, Parameter, require
from cpgd.agents.compiled import has_twin
from cpgd.agents.roots import turning_point
from cpgd.comm.arrays import Bools, Floats

from .base import ConvexSet, Form, Projector, largest

# These keep kept·cut from underflowing. What they leave out is far below rounding.
ODDS_LIMIT = 1e100
NEGLIGIBLE_HEIGHT = 1e-60  # |v_2| over the largest component


class PowerCone(ConvexSet):
    parameters: ClassVar = {"exponent": Parameter(("",))}
    is_cone = True
    measured_by_distance = True

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        if self.size != 3:
            raise Invalid(f"'power_cone' takes exactly 3 components, and this has {self.size}")
        self.exponent: Floats = batch.params["exponent"]
        within = (self.exponent > 0) & (self.exponent < 1)
        require(within, "exponent", "'exponent' must be above 0 and below 1")

    def projector(self, weights: Floats) -> Projector:
        gain_x = self.exponent * weights[:, 2] / weights[:, 0]
        gain_y = (1 - self.exponent) * weights[:, 2] / weights[:, 1]
        exponent = np.full(gain_x.shape, self.exponent, float)

        def project(v: Floats) -> Floats:
            z = np.empty((len(exponent), 3))
            project_power_cones(np.asarray(v, float).reshape(z.shape), exponent, gain_x, gain_y, z)
            return z

        return project

    def violation(self, z: Floats) -> Floats:
        return largest(z - self.projector(np.ones(z.shape))(z))

    def forms(self) -> list[Form]:
        return [Form.in_cone("power", 3)._replace(exponent=self.exponent)]


@np.errstate(all="ignore")
@has_twin
def project_power_cones(
    v: Floats, exponent: Floats, gain_x: Floats, gain_y: Floats, out: Floats
) -> None:
    v0, v1, v2 = v.T
    finite = np.isfinite(v).all(axis=1)
    height = np.abs(v2)
    scale = largest(v)
    inside = (v0 >= 0) & (v1 >= 0) & (_geometric_mean(v0, v1, exponent) >= height)
    polar_mean = _geometric_mean(-v0 / gain_x, -v1 / gain_y, exponent)
    polar = (v0 <= 0) & (v1 <= 0) & (polar_mean >= height)
    flat = height / scale < NEGLIGIBLE_HEIGHT

    out[:, :2] = np.maximum(v[:, :2], 0)
    out[:, 2] = np.where(inside, v2, 0)
    out[~finite] = np.nan
    rows = np.flatnonzero(finite & ~(inside | polar | flat))
    if len(rows):
        scaled = v[rows] / scale[rows, None]
        point = _onto_surface(scaled, exponent[rows, None], gain_x[rows, None], gain_y[rows, None])
        out[rows] = point * scale[rows, None]


def _onto_surface(v: Floats, exponent: Floats, gain_x: Floats, gain_y: Floats) -> Floats:
    """Project points that are in neither the cone nor its polar. The parameters are columns."""
    v0, v1, v2 = v.T[:, :, None]
    height = np.abs(v2)

    def point(odds: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the point that is optimal if |z_2| is as the odds say."""
        cut = height / (1 + odds)
        kept = odds * cut
        return _raised(v0, gain_x * kept * cut), _raised(v1, gain_y * kept * cut), kept

    def inside(odds: Floats) -> Bools:
        x, y, kept = point(odds)
        return np.asarray(_geometric_mean(x, y, exponent) >= kept)

    most = np.full(height.shape, ODDS_LIMIT)
    x, y, kept = point(turning_point(inside, 1 / most, most))
    return np.hstack([x, y, np.copysign(kept, v2)])


def _geometric_mean(x: Floats, y: Floats, exponent: Floats) -> Floats:
    return np.asarray(x**exponent * y ** (1 - exponent))


def _raised(v: Floats, product: Floats) -> Floats:
    """Return the root x ≥ 0 of x·(x − v) = product, by whichever formula does not cancel."""
    larger = (np.abs(v) + np.sqrt(v * v + 4 * product)) / 2
    return np.where(v > 0, larger, product / larger)
