"""The arithmetic of `hpr` over all entries. This is the reference, and `CompiledRound` its twin."""

from collections.abc import Callable

import numpy as np

from cpgd.comm.arrays import Floats
from cpgd.comm.exchange import Exchange

from .split import Entries, Split


class Round(Entries):
    """x is the exchange's own part, and `totals` holds the sum of each component's entries of z."""

    def __init__(self, split: Split, exchange: Exchange, start: Floats) -> None:
        super().__init__(split)
        self.exchange = exchange
        self.z = start[split.layout.index]
        self.anchor = self.z.copy()
        self.anchor_point = self.z.copy()  # the anchor is this − α·(the multipliers then)
        self.totals = np.zeros(len(start))
        self.sum_z()

    def weigh(self, proxes: list[Callable[[Floats], Floats]]) -> None:
        self._maps = self.split.projectors + proxes

    def tune(self, alpha: float) -> None:
        self.split.own_step.tune(self.split.total_weight / alpha, self.split.layout.copies)

    def sum_z(self) -> None:
        self.totals[: self.split.layout.own] = self.split.layout.total(self.z)

    def advance(self, age: int, count: int, checked: bool) -> None:
        """Iterate from an anchor of the given age. If `checked`, keep the last v, p and d."""
        for t in range(age + 1, age + count + 1):
            self.split.own_step(self.totals, out=self.exchange.own)  # x = prox(avg(z))
            self.exchange.swap()
            self.totals.fill(0)
            for tile in self.split.layout.tiles:
                span = tile.span
                x, z, anchor = self.exchange.view.take(tile.places), self.z[span], self.anchor[span]
                v = x - z + x
                p = tile.apply(self._maps, v)
                z[:] = anchor + (p - v + p - anchor) * (t / (t + 1))
                np.add.at(self.totals, tile.places, z)  # now, while z is in the cache
                if checked and t == age + count:
                    self.v[span], self.p[span], self.d[span] = v, p, p - x

    def largest(self) -> float:
        return float(np.abs(self.exchange.own).max())

    def _travel(self) -> tuple[Floats, Floats]:
        """Return how far the points, and α times the multipliers, have come since the restart."""
        return self.p - self.anchor_point, self.v - self.p - self.anchor_point + self.anchor

    def sums(self, x: Floats) -> list[float]:
        """Add the squared travel of both, and the squared α times the multipliers."""
        return super().sums(x) + [self.split.square(e) for e in (*self._travel(), self.v - self.p)]

    def travel(self) -> Floats:
        """Return a row for each component: the squared travel of its points, and multipliers."""
        return np.column_stack([self.split.layout.total(each * each) for each in self._travel()])

    def restart(self, change: float) -> None:
        """Set z = anchor = p − α·(the multipliers), for an α that is multiplied by `change`."""
        self.anchor_point[:] = self.p
        self.z[:] = self.anchor[:] = self.p - change * (self.v - self.p)
        self.sum_z()

    def rescale(self, ratio: Floats) -> None:
        """Just after a restart, keep the multipliers as the weights are divided by `ratio`."""
        point = self.anchor_point
        self.z[:] = self.anchor[:] = point + (self.z - point) * ratio[self.split.layout.index]
        self.sum_z()
