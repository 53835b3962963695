"""The projection project_part an intersection whose parts are known only by their projections."""

import numpy as np

from cpgd.agents.batch import Invalid
from cpgd.comm.arrays import Bools, Floats, Ints, offsets_of

from .base import Projector, inverse, largest

SWEEPS = 30
EPOCHS = 100
EPOCH = 30  # steps between changes of the penalty
MEMORY = 12

Parts = list[tuple[Projector, Ints]]


def dykstra(parts: Parts) -> Projector:
    """Project by Dykstra's method.

    It often ends within a few sweeps, but it crawls from far away and into narrow corners.
    There, an accelerated splitting takes over its corrections.
    """

    def project(v: Floats) -> Floats:
        z = v.copy()
        corrections = [np.zeros((len(v), len(columns))) for _, columns in parts]
        for _ in range(SWEEPS):
            moved = np.zeros(len(v))
            for (project_part, columns), correction in zip(parts, corrections, strict=True):
                before = z[:, columns]
                after = project_part(before + correction)
                z[:, columns] = after
                correction += before - after
                np.maximum(moved, largest(before - after), out=moved)
            unsettled = moved > 1e-14 * largest(z)
            if not unsettled.any():
                return z
        # Rows that are done, or not finite, are carried along from a harmless point.
        going = unsettled[:, None]
        splitting = _Splitting(
            parts,
            v=np.where(going, v, 0),
            z=np.where(going, z, 0),
            corrections=np.where(going, np.hstack(corrections), 0),
        )
        return np.where(going, splitting.finish(unsettled), z)

    return project


class _Splitting:
    """Douglas–Rachford splitting over a copy of z for each part, with a penalty for each set."""

    def __init__(self, parts: Parts, v: Floats, z: Floats, corrections: Floats) -> None:
        self._parts = parts
        self._v = v
        self._columns = np.concatenate([columns for _, columns in parts])
        self._cuts = offsets_of(np.array([len(columns) for _, columns in parts]))[1:-1]
        self._copies = np.bincount(self._columns, minlength=v.shape[1])
        self._nearest = z[:, self._columns]
        self._duals = corrections
        self._penalty = np.maximum(largest(corrections) * inverse(largest(z)), 1)[:, None]

    def _step(self, state: Floats) -> tuple[Floats, Floats, Floats]:
        """Return z, the parts' projections of the state, and the move from those to z."""
        pieces = zip(self._parts, np.split(state, self._cuts, axis=1), strict=True)
        nearest = np.hstack([project_part(piece) for (project_part, _), piece in pieces])
        total = np.zeros(self._v.shape)
        np.add.at(total.T, self._columns, (2 * nearest - state).T)
        z = (self._v + self._penalty * total) / (1 + self._penalty * self._copies)
        return z, nearest, z[:, self._columns] - nearest

    def finish(self, going: Bools) -> Floats:
        """Return the projections of the rows that are `going`, or raise `Invalid`."""
        result = self._v.copy()
        going = going.copy()
        for epoch in range(EPOCHS):
            # A user's projection may be too rough for the first tolerance.
            tolerance = min(1e-14 * 10 ** (epoch / 10), 1e-8)
            state = self._nearest + self._duals / self._penalty
            z, nearest, move = self._step(state)
            anderson = _Anderson(*state.shape)
            for _ in range(EPOCH):
                residual = largest(move) * np.maximum(self._penalty[:, 0], 1)
                size = np.maximum(largest(self._v), largest(state) * 10)
                done = going & (residual <= tolerance * size)
                result[done] = z[done]
                going[done] = False
                if not going.any():
                    return result
                trial = anderson.extrapolate(state, move)
                trial_z, trial_nearest, trial_move = self._step(trial)
                kept = anderson.accept(trial - state, trial_move, move)[:, None]
                state = np.where(kept, trial, state)
                z = np.where(kept, trial_z, z)
                nearest = np.where(kept, trial_nearest, nearest)
                move = np.where(kept, trial_move, move)
            self._adapt(nearest, (state - nearest) * self._penalty)
        cause = "the sets have no point in common, or barely touch: their projections never agree"
        raise Invalid(cause, int(np.argmax(going)))

    def _adapt(self, nearest: Floats, duals: Floats) -> None:
        """Move the penalty toward the ratio of the dual movement to the primal."""
        dual_movement = np.linalg.norm(duals - self._duals, axis=1, keepdims=True) / self._penalty
        primal_movement = np.linalg.norm(nearest - self._nearest, axis=1, keepdims=True)
        ratio = np.divide(
            dual_movement,
            primal_movement,
            out=np.where(dual_movement > 0, 101.0, 1.0),
            where=primal_movement > 0,
        )
        self._penalty = np.clip(self._penalty * np.sqrt(np.clip(ratio, 1e-2, 1e2)), 1e-2, 1e15)
        self._nearest = nearest
        self._duals = duals


class _Anderson:
    """Anderson's acceleration of state ← state + move, row by row."""

    def __init__(self, count: int, size: int) -> None:
        self._steps, self._changes = np.zeros((2, count, size, MEMORY))
        self._oldest = 0  # the slot of the memory that is overwritten next
        self._plain = np.ones(count, bool)  # the rows whose next step is not extrapolated

    def extrapolate(self, state: Floats, move: Floats) -> Floats:
        unit = inverse(np.linalg.norm(np.hstack([self._steps, self._changes]), axis=1))[:, None]
        changes = self._changes * unit
        gram = changes.mT @ changes + 1e-13 * np.eye(MEMORY)
        coefficients = np.linalg.solve(gram, changes.mT @ move[:, :, None])
        correction = ((self._steps * unit + changes) @ coefficients)[:, :, 0]
        return np.asarray(state + move - correction * ~self._plain[:, None])

    def accept(self, step: Floats, new: Floats, old: Floats) -> Bools:
        """Keep an extrapolation only if it shortens the move. Else forget, and step plainly."""
        kept: Bools = self._plain | (np.linalg.norm(new, axis=1) < np.linalg.norm(old, axis=1))
        self._steps[:, :, self._oldest] = step
        self._changes[:, :, self._oldest] = new - old
        self._steps[~kept] = self._changes[~kept] = 0
        self._oldest = (self._oldest + 1) % MEMORY
        self._plain = ~kept
        return kept
