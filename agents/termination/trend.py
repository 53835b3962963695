"""Whether a run that reached its limit was still getting anywhere."""

import math
from typing import NamedTuple

GROWTH = 1.2  # the ratio of the iterations at which one stretch of the run and the next begin


class Stretch(NamedTuple):
    """The iterations from `begins` until the next stretch."""

    begins: int
    least_residual: float


class Trend:
    """Residuals rise and fall from check to check, so only the least of each stretch is kept."""

    def __init__(self, stretches: list[Stretch]) -> None:
        self.stretches = stretches

    def note(self, iteration: int, residual: float) -> None:
        if not 0 < residual < math.inf:
            return
        if not self.stretches or iteration >= GROWTH * self.stretches[-1].begins:
            self.stretches.append(Stretch(iteration, residual))
        elif residual < self.stretches[-1].least_residual:
            self.stretches[-1] = Stretch(self.stretches[-1].begins, residual)

    def fall(self, iteration: int) -> float | None:
        """Return the factor by which the residual fell over the second half, if that is known.

        It compares the last two stretches before the middle with all after it. The very first
        stretch does not count, since any run gains much there.
        """
        half = iteration / 2
        early = [each.least_residual for each in self.stretches[1:] if each.begins <= half]
        late = [each.least_residual for each in self.stretches if each.begins > half]
        if not (early and late):
            return None
        return min(early[-2:]) / min(late)
