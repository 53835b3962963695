"""What the blocks took and gave in the last checked iteration. The residuals come from this."""

from typing import NamedTuple

import numpy as np

from cpgd.agents.termination.statistics import Sums
from cpgd.comm.arrays import Floats

from .split import Split


class ComponentSums(NamedTuple):
    """The arrays are sums over each own component's entries."""

    distance: Floats  # Σ|p − x|
    displacement: Floats  # Σ(p − x)
    dual_size: Floats  # Σ|v − p|
    size_of_v: Floats  # Σ|v|
    complementarity: float  # Σ w·(v − p)·(p − x), over all this rank's entries


class Entries:
    """For each entry: its block's input v, its output p, and the displacement p − x."""

    def __init__(self, split: Split) -> None:
        self.split = split
        count = len(split.layout.index)
        self.v, self.p, self.displacement = np.zeros(count), np.zeros(count), np.zeros(count)

    def sums(self, x: Floats) -> Sums:
        """Return this rank's part."""
        weight = self.split.total_weight
        return Sums(
            primal_residual=self.split.squared_norm(self.displacement),
            x=float(np.einsum("j,j,j", weight, x, x)),
            ones=float(weight.sum()),
        )

    def component_sums(self) -> ComponentSums:
        total, scaled_duals = self.split.layout.total, self.v - self.p
        return ComponentSums(
            distance=total(np.abs(self.displacement)),
            displacement=total(self.displacement),
            dual_size=total(np.abs(scaled_duals)),
            size_of_v=total(np.abs(self.v)),
            complementarity=float((self.split.entry_weight * scaled_duals) @ self.displacement),
        )
