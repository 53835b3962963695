"""Terms over the components of several agents, and the objective that includes them."""

import numpy as np

from cpgd.agents.batch import Batch
from cpgd.comm.arrays import Floats
from cpgd.comm.network import Sharing

from .objective import CurvatureBounds, Objective, built


class Costs(Objective):
    """Reads a view of own and neighbors' values. Every member of a cost holds a copy of it."""

    def __init__(self, batches: list[Batch], own: int, size: int) -> None:
        # With no costs, it holds no arrays the size of the view.
        super().__init__(built(batches), size if batches else 0)
        self.own = own

    def own_part(self, values: Floats) -> Floats:
        """Take a value for each place in the view, and return those of the own components."""
        return values[: self.own] if self.terms else np.zeros(self.own)

    def own_gradient(self, view: Floats) -> Floats:
        """Return the gradient in the own components."""
        return self.own_part(self.gradient(view[: self.size]))

    def value(self, x: Floats) -> float:
        """A cost counts on the rank of its first member."""
        total = 0.0
        for batch, term in self.terms:
            counted_here = batch.index[:, 0] < self.own
            total += term.value(x[batch.index])[counted_here].sum()
        return float(total)


class WithCosts(Objective):
    """The own terms and the costs, to judge x by. Each call trades true values with the neighbors,
    outside the protocol, so every rank must make it."""

    def __init__(self, own: Objective, costs: Costs, observer: Sharing) -> None:
        super().__init__(own.terms, own.size)
        self._costs = costs
        self._observer = observer

    def value(self, x: Floats) -> float:
        return super().value(x) + self._costs.value(self._observer.share(x))

    def gradient(self, x: Floats, out: Floats | None = None) -> Floats:
        of_terms = super().gradient(x)
        of_costs = self._costs.own_gradient(self._observer.share(x))
        return np.add(of_terms, of_costs, out)

    def slope(self, x: Floats, scales: Floats) -> Floats:
        shared_scales = self._observer.share(scales).copy()  # the next call reuses the buffer
        of_costs = self._costs.slope(self._observer.share(x), shared_scales)
        return super().slope(x, scales) + self._costs.own_part(of_costs)

    def _curvature_bounds(self) -> CurvatureBounds:
        of_terms = super()._curvature_bounds()
        of_costs = self._costs.constants
        return CurvatureBounds(
            of_terms.smoothness + self._costs.own_part(of_costs.smoothness),
            of_terms.convexity + self._costs.own_part(of_costs.convexity),
        )
