"""f(x) = ½xᵀPx + qᵀx + r, with P a diagonal or a matrix."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from cpgd.agents.batch import Batch, Parameter
from cpgd.comm.arrays import Floats, Ints

from .base import Term
from .semidefinite import UNCERTAIN, as_one_diagonal, convex_diagonals, convex_matrices

if TYPE_CHECKING:
    from cpgd.agents.conic import Program


class QuadraticFunction(Term):
    """The computations, for every kind that can be expanded into the parameters P, q and r."""

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self.hessian: Floats = batch.params["P"]
        self.linear: Floats = batch.params["q"]
        self.constant: Floats = batch.params["r"]
        if self.hessian.ndim == 3:
            # xᵀPx sees only the symmetric part.
            self.hessian = (self.hessian + self.hessian.mT) / 2
            spectrum = np.asarray(np.linalg.eigvalsh(self.hessian), float)
            self.hessian = convex_matrices(self.hessian, spectrum)
            self._curvature = np.einsum("mkk->mk", self.hessian)
        else:
            self.hessian = convex_diagonals(self.hessian)
            spectrum = self._curvature = self.hessian
            self.diagonal = self.hessian, self.linear
        least = spectrum.min(axis=1)
        self.smoothness = spectrum.max(axis=1, initial=0)
        uncertain = UNCERTAIN * self.smoothness if self.diagonal is None else 0.0
        self.convexity = np.where(least > uncertain, least, 0.0)
        self._inverse: NDArray[np.floating] = np.empty(0)
        self._inverted_for: Floats = np.empty(0)

    def _times(self, x: Floats) -> Floats:
        if self.diagonal is not None:
            return self.hessian * x
        return np.asarray(np.einsum("mjk,mk->mj", self.hessian, x))

    def value(self, x: Floats) -> Floats:
        return np.asarray(self.constant + (x * (self._times(x) / 2 + self.linear)).sum(axis=1))

    def gradient(self, x: Floats) -> Floats:
        return self._times(x) + self.linear

    def slope(self, x: Floats, scales: Floats) -> Floats:
        return np.asarray(np.abs(self.gradient(x)) + self._curvature * scales)

    def prox(self, v: Floats, weights: Floats, guess: Floats) -> Floats:
        if self.diagonal is not None:
            return (weights * v - self.linear) / (weights + self.hessian)
        if not np.array_equal(weights, self._inverted_for):
            self._inverse = np.linalg.inv(self.hessian + weights[:, None] * np.eye(self.size))
            self._inverted_for = weights.copy()
        # As a correction of the guess, the result loses no digits to an ill-conditioned inverse.
        slope = self.gradient(guess) + weights * (guess - v)
        return np.asarray(guess - np.einsum("mjk,mk->mj", self._inverse, slope))

    def describe(self, program: "Program", index: Ints) -> bool:
        if not super().describe(program, index):
            program.quadratic_cost(index[:, :, None], index[:, None], self.hessian)
            program.linear_cost(index, self.linear)
        return True


class Quadratic(QuadraticFunction):
    parameters: ClassVar = {
        "P": Parameter(("k", "kk"), 0.0, sparse=True),
        "q": Parameter(("k",), 0.0),
        "r": Parameter(("",), 0.0),
    }
    couples_by_pattern = True
    mixable = True
    amendable = True

    @classmethod
    def cleaned(cls, params: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
        if params["P"].ndim == 2:
            return params | {"P": as_one_diagonal(params["P"])}
        return params

    @classmethod
    def has_dense_hessian(cls, batch: Batch) -> bool:
        return batch.params["P"].ndim == 3

    @classmethod
    def hessian_bound(cls, batch: Batch) -> Floats:
        given = batch.params["P"]
        if cls.has_dense_hessian(batch):
            return np.asarray((given + given.mT) / 2)
        return np.asarray(given.reshape(len(given), -1, 1) * np.eye(batch.index.shape[1]))

    @classmethod
    def composed(cls, batch: Batch, matrix: Floats) -> Batch:
        # Through a root of P, so that rounding cannot make the product indefinite.
        spectrum, axes = np.linalg.eigh(cls.hessian_bound(batch))
        root = np.sqrt(np.maximum(spectrum, 0))[:, :, None] * axes.mT @ matrix
        linear = (batch.params["q"][:, None] @ matrix)[:, 0]
        return batch._replace(params={"P": root.mT @ root, "q": linear, "r": batch.params["r"]})
