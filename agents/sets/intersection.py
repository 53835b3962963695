"""The intersection of several sets, each over some columns. With none, it is the whole space."""

from itertools import compress
from typing import TypeGuard

import numpy as np

from cpgd.agents.batch import Batch, Invalid
from cpgd.comm.arrays import Floats, Ints

from .base import ClosedForm, ConvexSet, Form, Projector, Shape


class Intersection(ConvexSet):
    def __init__(self, batch: Batch, sets: list[ConvexSet]) -> None:
        super().__init__(batch)
        self._batch = batch
        self.parts = list(zip(sets, (columns for _, columns in batch.parts), strict=True))
        self.affine = all(part.affine for part in sets)

    def violation(self, z: Floats) -> Floats:
        worst = np.zeros(len(z))
        for part, columns in self.parts:
            np.maximum(worst, part.violation(z[:, columns]), out=worst)
        return worst

    def forms(self) -> list[Form] | None:
        forms = []
        for part, columns in self.parts:
            own = part.forms()
            if own is None:
                return None
            forms += [form._replace(column=columns[form.column]) for form in own]
        return forms

    def closed_form(self, weights: Floats) -> ClosedForm | None:
        return None if self.parts else ClosedForm.of(Shape.FREE)

    def residue(self, z: Floats) -> Floats | None:
        if not self.parts:
            return None
        total = np.zeros(z.shape)
        for part, columns in self.parts:
            residue = part.residue(z[:, columns])
            if residue is not None:
                total[:, columns] += residue
        return total

    def natural_weights(self) -> Floats:
        weights = super().natural_weights()
        for part, columns in self.parts:
            weights[:, columns] *= part.natural_weights()
        return weights

    def projector(self, weights: Floats) -> Projector:
        # Making the parts' projections also refuses a part that is empty by itself.
        parts = [(part.projector(weights[:, columns]), columns) for part, columns in self.parts]
        used = np.concatenate([np.empty(0, np.intp), *(columns for _, columns in parts)])
        if np.bincount(used).max(initial=0) > 1:
            return self._overlapping(parts, weights)

        def side_by_side(v: Floats) -> Floats:
            z = v.copy()
            for project, columns in parts:
                z[:, columns] = project(v[:, columns])
            return z

        return side_by_side

    def _overlapping(self, parts: list[tuple[Projector, Ints]], weights: Floats) -> Projector:
        """Project exactly if the parts allow it. Else iterate, with Clarabel as the fallback."""
        from .dykstra import dykstra
        from .joint import joint_projector

        forms = self.forms()
        if _joinable(forms):
            return joint_projector(forms, weights)
        # Sets that join exactly do so, which leaves the iteration fewer corners to crawl into.
        known = [_joinable(part.forms()) for part, _ in self.parts]
        if sum(known) > 1:
            chosen = self._batch._replace(parts=tuple(compress(self._batch.parts, known)))
            joined = Intersection(chosen, [part for part, _ in compress(self.parts, known)])
            others = [part for part, joinable in zip(parts, known, strict=True) if not joinable]
            parts = [*others, (joined.projector(weights), np.arange(self.size))]
        iterate = dykstra(parts)

        def project(v: Floats) -> Floats:
            try:
                return iterate(v)
            except Invalid:
                if forms is None:
                    raise
            from .conic_projection import conic_projector

            return conic_projector(forms, weights)(v)

        return project


def _joinable(forms: list[Form] | None) -> TypeGuard[list[Form]]:
    """Tell whether `joint_projector` takes the forms."""
    return forms is not None and not any(form.cone for form in forms)
