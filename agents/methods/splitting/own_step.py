"""An agent's own step: the prox of its separable terms within its own bounds, in closed form."""

import numpy as np

from cpgd.agents.batch import Batch
from cpgd.agents.objectives.base import Term
from cpgd.agents.rounding import uncrossed
from cpgd.agents.shard.blocks import TILE, Clique
from cpgd.agents.shard.objective import Objective
from cpgd.comm.arrays import Bools, Floats


def claim_components(objective: Objective) -> list[Bools]:
    """Choose at most one separable term, besides the quadratic ones, for each component.

    A term with a domain goes first, since that keeps x inside it.
    """
    best = np.full(objective.size, np.iinfo(np.intp).max)
    turns = [b.label[:, None] - 2**40 * (t.floor is not None) for b, t in objective.others]
    for (batch, term), turn in zip(objective.others, turns, strict=True):
        if term.separable:
            np.minimum.at(best, batch.index, turn)
    return [
        np.asarray((best[batch.index] == turn).all(axis=1))
        for (batch, _), turn in zip(objective.others, turns, strict=True)
    ]


def _compact(values: Floats) -> Floats:
    return values[:1] if (values == values[0]).all() else values


class OwnStep:
    def __init__(
        self, objective: Objective, terms: list[tuple[Batch, Term]], boxes: list[Clique]
    ) -> None:
        self._objective, self._terms = objective, terms
        self.lower, self.upper = np.full(objective.size, -np.inf), np.full(objective.size, np.inf)
        self._boxed = bool(boxes)
        for batch, box in boxes:
            for form in box.forms() or []:
                flat, shape = batch.index.ravel(), batch.index.shape
                np.maximum.at(self.lower, flat, np.broadcast_to(form.lower, shape).ravel())
                np.minimum.at(self.upper, flat, np.broadcast_to(form.upper, shape).ravel())
        for batch, term in terms:
            if term.floor is not None:
                self.lower[batch.index] = np.maximum(self.lower[batch.index], term.floor)
        lower, upper = uncrossed(self.lower[:, None], self.upper[:, None])
        self.lower, self.upper = lower[:, 0], upper[:, 0]
        spans = [slice(at, min(at + TILE, objective.size)) for at in range(0, objective.size, TILE)]
        # Bounds that are all alike need not be read from memory in every round.
        self._tiles = [(at, _compact(self.lower[at]), _compact(self.upper[at])) for at in spans]

    def clip(self, x: Floats) -> Floats:
        return np.clip(x, self.lower, self.upper)

    def tune(self, stiffness: Floats, copies: Floats) -> None:
        """Prepare to minimize the terms plus ½·stiffness·(x − total/copies)²."""
        self._stiffness = stiffness + self._objective.curvature
        self._gain = stiffness / (self._stiffness * copies)
        self._shift = self._objective.linear / self._stiffness

    @property
    def fits_arrays(self) -> bool:
        return all(term.is_l1_norm for _, term in self._terms)

    def as_arrays(self) -> tuple[Floats, ...]:
        """Return the curvature, the linear cost, any weights of l1, and columns of bounds."""
        objective = self._objective
        l1 = np.zeros(objective.size * (bool(self._terms) and self.fits_arrays))
        for batch, term in self._terms if len(l1) else ():
            l1[batch.index] = term.gradient(np.ones(batch.index.shape))
        sides = (_compact(side)[:, None] for side in (self.lower, self.upper))
        return objective.curvature, objective.linear, l1, *sides

    def bound_forces(self, force: Floats, x: Floats, stiffness: Floats) -> Floats:
        """Return the part of the blocks' net force on x that its bounds, not its terms, resist."""
        objective = self._objective
        rest = force - objective.curvature * x - objective.linear
        stiffness = stiffness + objective.curvature
        free = x + rest / stiffness
        for batch, term in self._terms:
            center = free[batch.index]
            free[batch.index] = term.prox(center, stiffness[batch.index], center)
            rest[batch.index] -= term.gradient(x[batch.index])
        return np.where((free < self.lower) | (free > self.upper), rest, 0)

    def __call__(self, total: Floats, out: Floats) -> None:
        for span, lower, upper in self._tiles:
            x = np.multiply(total[span], self._gain[span], out=out[span])
            x -= self._shift[span]
            if self._boxed and not self._terms:
                np.minimum(np.maximum(x, lower, out=x), upper, out=x)
        for batch, term in self._terms:
            center = out[batch.index]
            out[batch.index] = term.prox(center, self._stiffness[batch.index], center)
        if self._boxed and self._terms:
            out[:] = self.clip(out)
