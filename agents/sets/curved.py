"""The weighted projection onto a polyhedron cut by balls, by Newton's method over DAQP."""

import numpy as np

from cpgd.agents.batch import Invalid
from cpgd.comm.arrays import Floats

from .base import DIVERGED, Form, Projector, inverse
from .polyhedron import solve_quadratic

NEWTON_STEPS = 60


def curved_projector(rows: Form, balls: list[Form], weights: Floats) -> Projector:
    """Where Newton's method fails, Clarabel projects, or finds that the set is empty."""
    sets = [
        _CurvedSet(rows.of_set(number), [ball.of_set(number) for ball in balls], metric)
        for number, metric in enumerate(weights)
    ]

    def project(v: Floats) -> Floats:
        z = v.copy()
        for number in np.flatnonzero(np.abs(v).max(axis=1) < DIVERGED):
            try:
                z[number] = sets[number].project(v[number])
            except Invalid as error:
                raise Invalid(str(error), int(number)) from None
        return z

    return project


class _CurvedSet:
    """One set, in units of √weights·z."""

    def __init__(self, rows: Form, balls: list[Form], weights: Floats) -> None:
        self._forms = [rows, *balls]
        self._weights = weights
        self._root = np.sqrt(weights / weights.max())
        size = len(weights)
        radii = np.concatenate([ball.radius for ball in balls if ball.radius is not None])
        owner = np.repeat(np.arange(len(balls)), [ball.height for ball in balls])
        matrix = np.vstack([ball.dense(size)[0] for ball in balls]) / self._root
        center = np.concatenate([ball.lower[0] for ball in balls])

        # A ball of radius 0 has no tangent plane: it is a set of equalities.
        flat = radii[owner] == 0
        self._rows = np.vstack([rows.dense(size)[0] / self._root, matrix[flat]])
        self._lower = np.concatenate([rows.lower[0], center[flat]])
        self._upper = np.concatenate([rows.upper[0], center[flat]])
        self._matrix = matrix[~flat]
        self._center = center[~flat]
        self._radii = radii[radii > 0]
        # A row for each ball, with 1 for the rows of the matrix that belong to it.
        self._membership = (np.flatnonzero(radii > 0)[:, None] == owner[~flat]).astype(float)

    def project(self, v: Floats) -> Floats:
        y = self._newton(v * self._root, v * self._root)
        if y is not None:
            return np.asarray(y / self._root)
        from .conic_projection import conic_projector

        rough: Floats = conic_projector(self._forms, self._weights[None])(v[None])[0]
        y = self._newton(v * self._root, rough * self._root)
        return rough if y is None else y / self._root

    def _newton(self, point: Floats, y: Floats) -> Floats | None:
        """Each step puts tangent planes in place of the balls, and their curvature in the cost."""
        matrix, membership, radii = self._matrix, self._membership, self._radii
        lower = np.concatenate([self._lower, np.full(len(radii), -np.inf)])
        multipliers = np.zeros(len(radii))  # of the balls
        last_move = np.inf
        for _ in range(NEWTON_STEPS):
            offset = matrix @ y - self._center
            length = np.sqrt(membership @ offset**2)
            normals = (membership * offset * inverse(length)[:, None]) @ matrix
            curvature = multipliers / np.maximum(length, radii)
            hessian = np.eye(len(y)) + matrix.T @ ((curvature @ membership)[:, None] * matrix)
            level = np.concatenate([self._rows @ y, length])
            upper = np.concatenate([self._upper, radii])
            size = max(np.abs(point).max(), np.abs(y).max())
            rows = np.vstack([self._rows, normals])
            answer = solve_quadratic(hessian, y - point, rows, lower - level, upper - level, size)
            if answer is None:
                return None
            y = y + answer.step
            multipliers = np.maximum(answer.multipliers[len(self._rows) :], 0)
            moved = np.abs(answer.step).max()
            # Steps that are tiny and no longer shrink are rounding.
            if moved <= 1e-14 * size or last_move <= moved <= 1e-11 * size:
                return y
            last_move = moved
        return None
