"""Two members within a distance: ‖x_a − x_b − offset‖ ≤ radius."""

from typing import ClassVar

import numpy as np

from cpgd.agents.batch import Batch, Invalid, Parameter
from cpgd.comm.arrays import Floats

from .ball import excess_length, project_on_ball, radius_of
from .base import ConvexSet, Form, Projector
from .consensus import differences


class Distance(ConvexSet):
    parameters: ClassVar = {"radius": Parameter(("",)), "offset": Parameter(("d",), 0.0)}
    by_member = True

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        if self.members != 2:
            raise Invalid(f"'distance' binds exactly 2 members, and this has {self.members}")
        self.radius = radius_of(batch)
        self.offset: Floats = batch.params["offset"]

    def _gap(self, z: Floats) -> Floats:
        return z[:, : self.width] - z[:, self.width :] - self.offset

    def projector(self, weights: Floats) -> Projector:
        # Moving both members at least cost moves their gap as if it had these weights.
        gap_weights = 1 / (1 / weights[:, : self.width] + 1 / weights[:, self.width :])

        def project(v: Floats) -> Floats:
            gap = self._gap(v)
            dual = gap_weights * (gap - project_on_ball(gap, gap_weights, self.radius))
            return v - np.concatenate([dual, -dual], axis=1) / weights

        return project

    def violation(self, z: Floats) -> Floats:
        return excess_length(self._gap(z), self.radius)

    def forms(self) -> list[Form]:
        gap = differences(self.size, self.width)
        return [gap._replace(lower=self.offset, upper=self.offset, radius=self.radius)]
