"""After an endless descent is found, the search for a feasible point."""

from dataclasses import dataclass
from typing import ClassVar

from cpgd.comm.state import Scalars


@dataclass
class Recovery(Scalars):
    """On an endless descent α runs away, and x with it, until no violation shows. To learn whether
    the problem is feasible, the run then starts over from 0, once, and α grows no more."""

    stored: ClassVar = {"steady": "started"}
    started: bool = False

    def is_due(self, found_descent: bool) -> bool:
        return found_descent and not self.started

    def start(self) -> None:
        self.started = True
