"""What a study's folder holds: the plan, and each finished run."""

from collections.abc import Collection
from typing import Literal

import numpy as np
from msgspec import Struct

from cpgd.comm.arrays import Floats

VERSION = 1
PHRASES = {"method.step": "step {}", "method.inner_rounds": "p = {}"}


def phrase(key: str, value: str) -> str:
    if key in PHRASES:
        return PHRASES[key].format(value)
    return f"{key.removeprefix('method.args.')} = {value}"


class Entry(Struct):
    """A run, as planned."""

    key: str  # changes with anything that could change the outcome
    label: str
    panel: str | None
    settings: dict[str, str]  # the crossed keys, with their values as typed
    seed: int | None

    def title(self, without: Collection[str | None] = ()) -> str:
        """Name the run's setting, which its seeds share."""
        words = [phrase(key, value) for key, value in self.settings.items() if key not in without]
        panel = [self.panel] if self.panel and "panel" not in without else []
        return ", ".join([self.label, *words, *panel])

    def full_title(self) -> str:
        return self.title() + f", seed {self.seed}" * (self.seed is not None)


class Layout(Struct):
    panels: str | None
    x: list[str]
    against: str | None


class Manifest(Struct):
    version: int
    name: str
    description: str
    accuracies: list[float]
    layout: Layout
    runs: list[Entry]


class Optimum(Struct):
    status: str  # optimal, infeasible, unbounded, or why there is no answer
    solver: Literal["Clarabel", "hpr", "Newton"] = "Clarabel"
    objective: float | None = None
    zero: bool = False  # within the solver's error of 0, so that a relative gap means nothing
    clarabel_failed: bool = True  # why it is hpr's, unless hpr was merely the quicker

    def gap(self, objective: Floats) -> Floats:
        if self.objective is None:
            return np.full(len(objective), np.nan)
        with np.errstate(over="ignore"):
            return np.abs(objective - self.objective) / (1 if self.zero else abs(self.objective))

    def caveat(self) -> str | None:
        """Say what a reader must know about the gap, if it is not the usual one."""
        if self.objective is None:
            what = "problem" if self.status in ("infeasible", "unbounded") else "optimum"
            return f"no gap can be measured, since the {what} is {self.status}"
        notes = ["the optimum is 0, so the gap is absolute"] * self.zero
        if self.solver == "hpr" and self.clarabel_failed:
            notes.append("the optimum is hpr's at a tight tolerance, since Clarabel gave none")
        return "; ".join(notes) or None


class Record(Struct):
    """A run, as it ended."""

    method: str
    status: str
    ranks: int
    optimum: Optimum
    theorem: str | None
    history: dict[str, list[float | None]]  # JSON has null for what is not finite

    def column(self, name: str) -> Floats:
        if name == "gap":
            return self.optimum.gap(self.column("objective"))
        if name not in self.history:  # stored before this measure was
            return np.full(len(self.history["iterations"]), np.nan)
        return np.array(self.history[name], float)


Finished = list[tuple[Entry, Record]]
