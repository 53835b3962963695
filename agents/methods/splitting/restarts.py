"""When `hpr` restarts, which moves its anchor to the present point."""

from dataclasses import dataclass
from typing import ClassVar

from cpgd.comm.state import Scalars

# A restart is due when the residual has fallen to SUFFICIENT of its value at the last restart, or
# to NECESSARY and is rising again, or when the anchor has stood for LONG of the whole run.
SUFFICIENT = 0.3
NECESSARY = 0.6
LONG = 0.125


@dataclass
class Restarts(Scalars):
    """The residual here is ‖p − x‖ in the weighted norm, over all agents."""

    stored: ClassVar = {"t": "age", "first": "residual_at_restart", "last": "last_residual"}
    age: int = 0  # of the anchor, in iterations: the t of the equations
    residual_at_restart: float = 0.0
    last_residual: float = 0.0  # at the last check

    def decide(self, iteration: int, residual: float) -> bool:
        """Take a check's residual, and return whether a restart is due."""
        rising = residual > self.last_residual
        self.last_residual = residual
        enough = NECESSARY if rising else SUFFICIENT
        return residual < enough * self.residual_at_restart or self.age > LONG * iteration

    def note_iterations(self, count: int) -> None:
        self.age += count

    def note_new_anchor(self) -> None:
        self.age = 0

    def compare_with(self, residual: float) -> None:
        """Measure progress from this residual on."""
        self.residual_at_restart = residual
