"""A run's whole state, independent of the ranks: what a checkpoint holds."""

from typing import Any, NamedTuple

import numpy as np

from cpgd.agents.shard.warm_start import WarmStart
from cpgd.agents.termination.status import Status
from cpgd.comm.arrays import Floats
from cpgd.comm.counters import Traffic

# From 2 on, hpr's state may be in changed variables. A run keeps the version that it began with.
VERSION = 2
# The names under which the arrays of a warm start are stored.
WARM_ARRAYS = {"x": "warm.x", "weights": "warm.weights", "keys": "warm.keys", "duals": "warm.pulls"}


class Snapshot(NamedTuple):
    counters: dict[str, Any]  # numbers and text only
    fields: dict[str, Floats]
    history: Floats
    trajectories: Floats
    version: int

    @property
    def status(self) -> Status:
        return Status(self.counters["status"])

    @property
    def iteration(self) -> int:
        return int(self.counters["iteration"])

    @property
    def seconds(self) -> float:
        return float(self.counters["seconds"])

    @property
    def reductions(self) -> int:
        return int(self.counters["reductions"])

    @property
    def traffic(self) -> Traffic:
        """What the link layer or the mail has counted."""
        return Traffic(*self.counters["links"])

    @staticmethod
    def of_parts(parts: dict[int, "Snapshot"], status: Status) -> "Snapshot":
        """Put the snapshots of a network's separate parts into one."""
        each, fields = [part.counters for part in parts.values()], dict[str, Floats]()
        for number, part in parts.items():
            arrays = part.fields | {"history": part.history, "trajectories": part.trajectories}
            fields |= {f"{number}/{name}": values for name, values in arrays.items()}
        counters = {
            "status": status.value,
            "iteration": max(part["iteration"] for part in each),
            "seconds": sum(part["seconds"] for part in each),
            "reductions": 0,
            "links": [sum(part["links"][n] for part in each) for n in range(3)],
            "parts": {str(number): part.counters for number, part in parts.items()},
        }
        return Snapshot(counters, fields, np.empty((0, 0)), np.empty((0, 0)), VERSION)

    def parts(self) -> dict[int, "Snapshot"]:
        arrays: dict[str, dict[str, Floats]] = {number: {} for number in self.counters["parts"]}
        for name, values in self.fields.items():
            number, _, name = name.partition("/")
            arrays.get(number, {})[name] = values
        return {
            int(n): Snapshot(self.counters["parts"][n], a, a["history"], a["trajectories"], VERSION)
            for n, a in arrays.items()
        }

    def with_warm(self, warm: WarmStart) -> "Snapshot":
        """Add what a warm start needs, to the last snapshot of a run."""
        if len(warm.keys) == 0:
            return self
        arrays = {stored: getattr(warm, name) for name, stored in WARM_ARRAYS.items()}
        counters = self.counters | {"warm": [warm.step, warm.converged]}
        return self._replace(counters=counters, fields=self.fields | arrays)

    def warm(self) -> WarmStart | None:
        if "warm" not in self.counters:
            return None
        x, weights, keys, duals = (self.fields[stored] for stored in WARM_ARRAYS.values())
        step, converged = self.counters["warm"]
        return WarmStart(x, weights, keys.astype(np.intp), duals, step, converged)
