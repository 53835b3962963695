"""Terms over the components of several agents, and the objective that includes them."""

from functools import cached_property

import numpy as np

from cpgd.agents.batch import Batch
from cpgd.comm.arrays import Floats
from cpgd.comm.network import Sharing

from .objective import Objective, built


class Costs(Objective):
    """Reads a view of own and neighbors' values. Every member of a cost holds a copy of it."""

    def __init__(self, batches: list[Batch], own: int, size: int) -> None:
        super().__init__(built(batches), size if batches else 0)
        self.own = own

    def own_part(self, values: Floats) -> Floats:
        return values[: self.own] if self.terms else np.zeros(self.own)

    def own_gradient(self, view: Floats) -> Floats:
        """Return the gradient in the own components."""
        return self.own_part(self.gradient(view[: self.size]))

    def value(self, x: Floats) -> float:
        """A cost counts on the rank of its first member."""
        values = (term.value(x[b.index])[b.index[:, 0] < self.own] for b, term in self.terms)
        return float(sum(each.sum() for each in values))


class WithCosts(Objective):
    """The own terms and the costs, to judge x by. Each call trades true values with the neighbors,
    outside the protocol, so every rank must make it."""

    def __init__(self, own: Objective, costs: Costs, observer: Sharing) -> None:
        self._own, self._costs, self._observer = own, costs, observer
        self.size, self.terms = own.size, own.terms

    def value(self, x: Floats) -> float:
        return self._own.value(x) + self._costs.value(self._observer.share(x))

    def gradient(self, x: Floats, out: Floats | None = None) -> Floats:
        return np.add(self._own.gradient(x), self._costs.own_gradient(self._observer.share(x)), out)

    def slope(self, x: Floats, scales: Floats) -> Floats:
        shared_scales = self._observer.share(scales).copy()
        coupled = self._costs.slope(self._observer.share(x), shared_scales)
        return self._own.slope(x, scales) + self._costs.own_part(coupled)

    @cached_property
    def constants(self) -> tuple[Floats, Floats]:
        (most, least), (more, less) = self._own.constants, self._costs.constants
        return most + self._costs.own_part(more), least + self._costs.own_part(less)
