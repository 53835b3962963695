"""What rank 0 tells every rank about a run, and what comes back."""

from typing import TYPE_CHECKING, NamedTuple

from cpgd.agents.methods.settings import Settings
from cpgd.agents.shard.warm import Warm
from cpgd.comm.arrays import Floats, Ints
from cpgd.runner.store.snapshot import Snapshot

if TYPE_CHECKING:
    from cpgd.comm.links import Faults


class Recording(NamedTuple):
    every: int | None  # None: densely at first, then thinned
    sparse: bool  # thin from the start, for a problem so large that measuring costs
    trajectories: bool
    batch: int  # iterates that are measured together
    forces: bool
    history: bool = True  # or else only the last iterate is measured


class RunConfig(NamedTuple):
    settings: Settings
    iterations: int
    tolerance: float | None
    seconds: float | None
    faults: "Faults | None"
    recording: Recording
    timeout: float
    checkpoint_seconds: float | None  # None: the run has no folder
    error_file: str | None
    resumed: bool
    version: int  # of the run's checkpoints
    verdict: str | None  # of a central solve, for a method that is judged by one
    rounds: int | None


class Outcome(NamedTuple):
    status: str
    warm: Warm  # with x
    snapshot: Snapshot
    history: Floats  # unlike the snapshot's, these two always end with the last iteration
    trajectories: Floats
    feasibility: float
    optimality: float
    prices: list[tuple[Ints, Floats]]
    conflicts: list[tuple[float, int]]
    step: tuple[float, float, float]
    unstored: list[str]
    # At a limit: the residual's recent fall, its name, and the agent and the set that hold it up.
    hindrance: tuple[float | None, str, str, int] | None
    earlier_rounds: int = 0  # of a solver's earlier solves, from which the links' time went on
