"""What a `Solver`'s rank keeps from one solve to the next, and what it is told about the next."""

from dataclasses import dataclass, field
from typing import NamedTuple

from cpgd.agents.methods.base import Method
from cpgd.agents.shard.cache import BuildCache
from cpgd.agents.shard.warm_start import WarmStart
from cpgd.comm.arrays import Ints
from cpgd.comm.counters import Elapsed

from .checks import Checker


class Handover(NamedTuple):
    """How a solve relates to the last one. Rank 0 decides this."""

    elapsed: Elapsed = Elapsed()
    goes_on: bool = False  # whether the last one's whole state is of use
    updated: bool = False  # whether numbers have changed since, or the state is shifted
    short: bool = False  # whether this one is capped at few rounds
    shift: Ints | None = None  # for each own component, the one whose state it takes


FIRST_SOLVE = Handover()  # which is also what any run outside a `Solver` is


class LastSolve(NamedTuple):
    method: Method
    checker: Checker
    iteration: int  # of the run, which may span many solves
    since_update: int  # iterations
    cut_short: bool  # whether it ended with no verdict


@dataclass
class Memory:
    cache: BuildCache = field(default_factory=BuildCache)
    warm_start: WarmStart | None = None  # from the last solve that ended at a useful point
    last_solve: LastSolve | None = None  # if the next one can go on from it
    residual_ratio: float = 1.0  # as the last `ResidualForecast` had it
