"""What the run loop asks of a method. Stopping, recording and checkpoints are the loop's."""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal, Self

import numpy as np

from cpgd.agents.shard.context import Context
from cpgd.agents.shard.residuals import Residuals
from cpgd.agents.shard.warm import Warm
from cpgd.comm.arrays import Floats, Ints
from cpgd.comm.state import Field, Scalars

from .settings import Settings, Step
from .traits import Traits

Verdict = Literal["infeasible", "unbounded"]


class Method(Scalars, ABC):
    traits: ClassVar[Traits]

    every = 10  # iterations between checks
    diagnose_every = 100
    lag = 0  # the age, in iterations, of the sums that `steer` gets after the first
    nearly_done = False  # so that factoring anew would not pay
    may_stall = False
    step_rule: Step

    def __init__(self, context: Context, settings: Settings) -> None:
        self.context = context
        self.x: Floats = context.shard.start.copy()

    def answer(self) -> Floats:
        """Return the iterate in the user's variables, where `x` is in others."""
        return self.x

    def suits(self, warm: Warm) -> bool:
        """Tell whether a start could help. Finding out may take a round."""
        return True

    def start_warm(self, warm: Warm) -> None:
        """Take over the state of an earlier run, if the method keeps multipliers."""

    def warm(self, converged: bool) -> Warm:
        """Return that state, after an iteration that was checked. Its keys may be in any order."""
        return Warm.at(self.answer().copy())._replace(settled=converged)

    def take_over(self, earlier: Self) -> None:
        """Go on from the whole state of the last solve, whose problem had the same structure."""
        fields = earlier.fields() | earlier.context.exchange.fields()
        for name, field in (self.fields() | self.context.exchange.fields()).items():
            if name != "clocks":  # all agents begin a solve at the same time
                field.values[:] = fields[name].values
        for part, earlier_part in zip(self.scalars(), earlier.scalars(), strict=True):
            part.restore(earlier_part.saved())
        self.restored()

    def can_take_over(self, earlier: Self) -> bool:
        """After an update, tell whether that state serves better than a `Warm` with multipliers."""
        return False

    def set_back(self, iteration: int) -> None:
        """After an update, go on as a run that has made only so many iterations."""

    def shift(self, source: Ints) -> None:
        """Give each own component the state of its `source`, if a `Warm` does not carry that."""
        self.x[:] = self.x[source]

    def rounds_ahead(self) -> tuple[int, int]:
        """Return the rounds that the next `prepare` takes, and those of an iteration."""
        return 0, 1

    def prepare(self) -> None:
        """Get ready for the iterations up to the next check, acting on what the last decided."""

    def advance(self, first: int, last: int, checked: bool) -> None:
        """Run iterations. The calls below follow only a last one that is `checked`."""
        for iteration in range(first, last + 1):
            self.step(iteration, checked and iteration == last)

    def step(self, iteration: int, checked: bool) -> None:
        raise NotImplementedError

    def fields(self) -> dict[str, Field]:
        """Return the arrays that, with `scalars`, determine all later iterates."""
        return {"x": Field(self.x, self.context.components)}

    def scalars(self) -> list[Scalars]:
        return [self]

    def blobs(self) -> dict[int, bytes]:
        """Return, by agent, any state whose shape is not known in advance."""
        return {}

    def take_blobs(self, blobs: dict[int, bytes]) -> None:
        """Take over what `blobs` once returned."""

    def unstored(self) -> list[str]:
        """Warn of state that checkpoints have had to leave out."""
        return []

    def calls(self, iteration: int) -> tuple[int, int]:
        """Count the calls of this rank's agents so far, of their gradients and of their proxes."""
        (gradients, proxes), agents = self.traits.calls, len(self.context.shard.ids)
        return gradients * agents * iteration, proxes * agents * iteration

    def restored(self) -> None:
        """Recompute what derives from the fields, after they were overwritten."""

    def largest(self) -> float:
        """Return the largest magnitude in x."""
        return float(np.abs(self.x).max())

    def extent(self) -> float:
        """Return the size of the numbers that the last iteration worked with."""
        return self.largest()

    def partial_sums(self) -> list[float]:
        """Return this rank's part of the sums that `least_residual` and `steer` need."""
        return []

    def least_residual(self, totals: list[float], scale: float) -> float:
        """Bound the residuals from below by those sums, to skip computing them while far off."""
        return 0.0

    def steer(self, iteration: int, totals: list[float]) -> None:
        """Restart or adapt the step."""

    @abstractmethod
    def residuals(self, scale: float) -> Residuals: ...

    def diagnose(self, iteration: int, scale: float) -> Verdict | None:
        return None

    def conflicts(self) -> list[tuple[float, int]]:
        """Return the sets that pull hardest against the rest, as (strength, label << 32 | row)."""
        return []

    def prices(self, forces: bool) -> list[tuple[Ints, Floats]]:
        """Return labels of linear and sum constraints, each with a row of multipliers.

        With `forces`, add every other set's force on each of its components.
        """
        return []
