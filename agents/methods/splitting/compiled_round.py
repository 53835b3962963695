"""`Round`, by the compiled loops. A set or a term that they lack is called back."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cpgd.comm.arrays import Floats
from cpgd.comm.exchange import Exchange

from .round import Round
from .split import Split


class CompiledRound(Round):
    """It keeps no d, since the exchange's view still holds the x that d is from."""

    def __init__(self, split: Split, exchange: Exchange, start: Floats, loops: Any) -> None:
        super().__init__(split, exchange, start)
        layout, own = split.layout, split.own_step.as_arrays()
        self._loops = loops.Reflection(
            layout.index.astype(np.intc), layout.own, self.v, self.p, exchange
        )
        self._room = np.zeros((4, len(self.totals)))  # fresh pages would cost more than the sums
        self._called_back = not split.own_step.fits_arrays
        step = partial(split.own_step, self.totals, exchange.own) if self._called_back else None
        self._loops.hold(self, split.weights, layout.copies, own, step)

    def weigh(self, proxes: list[Callable[[Floats], Floats]]) -> None:
        split = self.split
        forms = [c.closed_form(split.weights) or c.projector(split.weights) for c in split.sets]
        self._loops.arrange(split.layout.shapes, forms + proxes)
        split.closed_forms = self._loops.apply, [f if callable(f) else None for f in forms]

    def tune(self, alpha: float) -> None:
        if self._called_back:
            super().tune(alpha)
        else:
            self._loops.tune(alpha)

    def advance(self, age: int, count: int, checked: bool) -> None:
        self._loops.advance(age, count, checked)

    def largest(self) -> float:
        return self._loops.largest()  # type: ignore[no-any-return]

    def sums(self, x: Floats) -> list[float]:
        return self._loops.sums()  # type: ignore[no-any-return]

    def gathered(self) -> tuple[Floats, float]:
        (totals := self._room).fill(0)
        return totals[:, : self.split.layout.own], self._loops.gathered(totals)

    def travel(self) -> Floats:
        (totals := self._room[:2].reshape(-1, 2)).fill(0)
        self._loops.travel(totals)
        return totals[: self.split.layout.own]

    def restart(self, change: float) -> None:
        self._loops.restart(change)

    def rescale(self, ratio: Floats) -> None:
        self._loops.rescale(ratio)
