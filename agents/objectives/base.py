"""What every objective term offers."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from cpgd.agents.batch import Batch, Parameter, require
from cpgd.agents.rounding import nonnegative
from cpgd.comm.arrays import Floats, Ints

if TYPE_CHECKING:
    from cpgd.agents.conic import Program


class Term(ABC):
    """A batch of m convex functions of k components. Points are the rows of (m, k) arrays.

    The constructor raises `Invalid` for a function that is not convex.
    """

    parameters: ClassVar[dict[str, Parameter]] = {}
    smooth = True  # whether gradient steps suit it
    separable: ClassVar[bool] = False  # whether it is a sum over the components
    exact_prox = True
    scale_free: ClassVar[bool] = False  # whether it has the same shape in any unit of x

    # Bounds on the Hessian's eigenvalues: the paper's L (infinite if unknown) and μ.
    smoothness: Floats
    convexity: Floats = np.zeros(1)
    # (P, q) if the term is Σ ½P·x² + q·x plus a constant.
    diagonal: tuple[Floats, Floats] | None = None
    # The term is finite only above this.
    floor: Floats | None = None
    finite_at_floor: ClassVar[bool] = False

    def __init__(self, batch: Batch) -> None:
        self.count, self.size = batch.index.shape

    @abstractmethod
    def value(self, x: Floats) -> Floats: ...

    @abstractmethod
    def gradient(self, x: Floats) -> Floats:
        """Return the gradient, or a subgradient at a kink."""

    def slope(self, x: Floats, reach: Floats) -> Floats:
        """Return how steep the term typically is within `reach` of x, to judge residuals by."""
        return np.abs(self.gradient(x)) + self.convexity[:, None] * reach

    def prox(self, v: Floats, weights: Floats, guess: Floats) -> Floats:
        """Return argmin f(x) + ½Σ weights·(x − v)². By default, take gradient steps to it."""
        from .descent import descend

        return descend(self.gradient, v, weights, guess)

    def below_domain(self, x: Floats) -> Floats | None:
        """Return by how much each argument is below the floor, if there is one."""
        return None if self.floor is None else np.maximum(self.floor - x, 0)

    def into_domain(self, v: Floats, weights: Floats) -> Floats:
        """Project onto the closure of the domain."""
        return v.copy() if self.floor is None else np.maximum(v, self.floor)

    def describe(self, program: "Program", index: Ints) -> bool:
        """Add the term, up to a constant, to a conic program. Return whether that is possible."""
        if self.diagonal is not None:
            program.quadratic_cost(index, index, self.diagonal[0])
            program.linear_cost(index, self.diagonal[1])
        return self.diagonal is not None


def weight_of(batch: Batch) -> Floats:
    """Read `weight`, one number or one per component, in a shape that multiplies points."""
    weight = nonnegative(batch.params["weight"])
    require(weight >= 0, "weight", "'weight' is negative, so the term is not convex")
    return weight.reshape(len(weight), -1)
