"""When a run is checked, and which checks also compute the residuals or seek certificates."""

import math
from dataclasses import dataclass
from typing import ClassVar

from cpgd.comm.state import Scalars

CERTIFICATES_EVERY = 100  # iterations
# Along a tree, a trip to the root and back costs rounds. Computing the residuals takes three trips,
# and certificates are sought once in so many trips' time.
RESIDUAL_TRIPS = 3
TRIPS_BETWEEN_CERTIFICATES = 40
LARGEST_RATIO = 1e6  # that a forecast believes
# A run younger than this many iterations may be expected to end early. It then keeps its weights,
# since new ones would have its matrices factored again, which costs more than those iterations.
EARLY = 100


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
        """Tell whether to compute the residuals, now that their bound is within the tolerance."""
        if self.last_computed and iteration < self.last_computed + self.cost:
            return False
        just_begun = iteration <= 10  # a warm start may be at the optimum already
        # The ratio is measured again when the run has grown by a quarter, and by at least enough
        # iterations that this takes a small share of them.
        ratio_is_stale = iteration >= 1.25 * self.last_computed + 4 * self.cost + 50
        expects_success = 0 < bound * self.ratio <= tolerance
        return just_begun or ratio_is_stale or expects_success

    def note(self, iteration: int, bound: float, residual: float) -> None:
        """Learn the ratio from a residual that was just computed."""
        self.last_computed = iteration
        self.ratio = min(residual / bound, LARGEST_RATIO) if bound else 1.0

    def expects_an_early_end(self, iteration: int, bound: float, tolerance: float) -> bool:
        """Tell whether a young run is already within a factor of 100 of the tolerance."""
        return iteration < EARLY and bound * self.ratio < 100 * tolerance


@dataclass
class CheckSchedule:
    """Iterations count from 1, over all solves of a run."""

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
        the method pause for a trip, so such checks are at least four trips apart.
        """
        trip = math.ceil(2 * height / rounds_per_iteration)  # in iterations
        every = max(every, trip if piggybacks else 4 * trip)
        between_certificates = max(CERTIFICATES_EVERY, TRIPS_BETWEEN_CERTIFICATES * trip)
        return CheckSchedule(
            every=every,
            certificates_every=math.ceil(between_certificates / every) * every,
            lag=every if piggybacks else 0,
            forecast=ResidualForecast(cost=RESIDUAL_TRIPS * trip),
        )

    def next_check(self, iteration: int) -> int:
        """Return the first iteration after this one that is checked."""
        regular = (iteration // self.every + 1) * self.every
        return min(regular, self.opening) if iteration < self.opening else regular

    def residuals_due(self, iteration: int, bound: float, tolerance: float | None) -> bool:
        """Tell whether the residuals may be within the tolerance, given their lower bound."""
        if tolerance is None or bound > tolerance:
            return False
        return not self.forecast or self.forecast.worth_computing(iteration, bound, tolerance)

    def certificates_due(self, iteration: int) -> bool:
        return iteration % self.certificates_every == 0
