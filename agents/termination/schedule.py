"""When a run is checked, and which checks also compute the residuals or seek certificates."""

import math
from dataclasses import dataclass
from typing import ClassVar

from cpgd.comm.state import Scalars

CERTIFICATES_EVERY = 100  # iterations
EARLY = 100  # iterations, which together cost less than factoring a matrix again


@dataclass
class ResidualForecast(Scalars):
    """Predicts the residuals from their cheap lower bound, by the ratio that was last seen.

    It serves where computing them costs as much as many iterations do.
    """

    stored: ClassVar = {"thrift.ratio": "ratio", "thrift.last": "last_computed"}
    cost: int = 0  # of computing them, in iterations that the run could have made instead
    ratio: float = 1.0  # of the residuals to the bound
    last_computed: int = 0  # the iteration

    def worth_computing(self, iteration: int, bound: float, tolerance: float) -> bool:
        if self.last_computed and iteration < self.last_computed + self.cost:
            return False
        ratio_is_stale = iteration >= 1.25 * self.last_computed + 4 * self.cost + 50
        return iteration <= 10 or ratio_is_stale or 0 < bound * self.ratio <= tolerance

    def note(self, iteration: int, bound: float, residual: float) -> None:
        self.last_computed = iteration
        self.ratio = min(residual / bound, 1e6) if bound else 1.0

    def expects_an_early_end(self, iteration: int, bound: float, tolerance: float) -> bool:
        return iteration < EARLY and bound * self.ratio < 100 * tolerance


@dataclass(frozen=True)
class CheckSchedule:
    every: int  # iterations between checks
    opening: int = 1  # one more iteration that is checked. It gives the run its `first_size`.
    certificates_every: int = CERTIFICATES_EVERY
    lag: int = 0  # iterations that a check's sums take to come back, after the opening one
    forecast: ResidualForecast | None = None

    @staticmethod
    def along_a_tree(
        every: int, height: int, rounds_per_iteration: int, piggybacks: bool
    ) -> "CheckSchedule":
        """Space the checks by the time that sums take to the root and back.

        Sums that piggyback on the method's messages come back by the next check. Other sums make
        the method pause, so such checks come a quarter as often.
        """
        trip = math.ceil(2 * height / rounds_per_iteration)  # in iterations
        every = max(every, trip if piggybacks else 4 * trip)
        checks_between_certificates = math.ceil(max(CERTIFICATES_EVERY, 40 * trip) / every)
        return CheckSchedule(
            every=every,
            certificates_every=checks_between_certificates * every,
            lag=every if piggybacks else 0,
            forecast=ResidualForecast(cost=3 * trip),
        )

    def next_check(self, iteration: int) -> int:
        """Return the first iteration after this one that is checked."""
        if iteration + 1 == self.opening:
            return self.opening
        return (iteration // self.every + 1) * self.every

    def residuals_due(self, iteration: int, bound: float, tolerance: float | None) -> bool:
        """Tell whether the residuals may be within the tolerance, given their lower bound."""
        if tolerance is None or bound > tolerance:
            return False
        return not self.forecast or self.forecast.worth_computing(iteration, bound, tolerance)

    def certificates_due(self, iteration: int) -> bool:
        return iteration % self.certificates_every == 0
