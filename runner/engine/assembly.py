"""From what the ranks found to a result in the user's terms."""

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cpgd.agents.compiled import round_in_use
from cpgd.agents.methods.base import Conflict
from cpgd.agents.problem.warm_start import Naming, State
from cpgd.runner.store.result import DOUBT, Columns, Result
from cpgd.runner.version import VERSION

from . import prices
from .config import RunConfig
from .cut_off import cut_off
from .outcome import Outcome
from .recorder import COLUMNS

if TYPE_CHECKING:
    from cpgd.agents.problem.central import Central
    from cpgd.agents.problem.problem import Problem
    from cpgd.scenarios.format.model import Model

MEASURES = ("objective", "violation", "penalty", "seconds", "disagreement", "gradients", "proxes")


class Assembly:
    """Keeps what it needs of a model, which is none of the terms and sets but a user's own."""

    def __init__(self, model: "Model", config: RunConfig, central: "Central | None") -> None:
        problem, lifted = model.problem, model.lifted
        self._config, self._central = config, central
        self._naming, self._user_code = Naming.of(problem, lifted), problem.user_code()
        self._shown = slice(None) if lifted.shown is None else lifted.shown
        self._contradiction = [Conflict(1.0, label) for label in lifted.contradiction]
        self._tallied = bool(
            config.faults or config.settings.by_neighbors or model.traits.channel != "shared values"
        )
        self._faults = model.faults
        self._edges = lifted.problem.network() if model.faults and model.faults.outages else None
        self._origins, self._sign = lifted.origins, problem.sign
        self._name, self._mode = model.name, model.mode
        self._centralized = model.traits.centralized
        self._traffic, self._warnings = model.traffic, model.warnings

    def result(self, outcome: Outcome, ranks: int, setup: float, folder: Path | None) -> Result:
        snapshot, config, naming = outcome.snapshot, self._config, self._naming
        history, warnings = self._history(outcome), self._warnings
        last = {name: column[-1].item() for name, column in history.items()}
        if self._user_code and outcome.status != "interrupted":
            warnings = [*warnings, *_doubts(self._user_code)]
        sent, lost, _ = snapshot.traffic
        x, about = outcome.warm.x[self._shown], (naming.names, self._origins)
        return Result(
            name=self._name,
            status=outcome.status.value,
            method=config.settings.name,
            ranks=ranks,
            iterations=snapshot.iteration,
            rounds=last["rounds"],
            messages=last["messages"],
            bytes=last["bytes"],
            reductions=0 if self._centralized else snapshot.reductions,
            objective=last["objective"],
            violation=last["violation"],
            residuals={
                "feasibility": outcome.residuals.feasibility,
                "optimality": outcome.residuals.optimality,
            },
            seconds={"setup": setup, "solve": snapshot.seconds},
            settings={
                "step": dict(zip(("scale", "power", "delay"), outcome.step, strict=True)),
                "inner_rounds": config.settings.inner_rounds,
                "cliques": self._mode,
                "tolerance": config.stop.tolerance,
            },
            conflicts=prices.conflicts(self._contradiction or outcome.conflicts, *about),
            links={"sent": sent, "lost": lost} if self._faults else None,
            verification=self._central and _compared(self._central, x, last["objective"]),
            warnings=list(dict.fromkeys([*warnings, *outcome.unstored * bool(folder)])),
            versions=_versions(ranks),
            outlook=self._outlook(outcome, outcome.earlier_rounds + last["rounds"]),
            agents=naming.ids,
            offsets=naming.offsets,
            x=x.copy(),
            history=history,
            multipliers=prices.multipliers(outcome.prices, *about),
            trajectories=outcome.history.trajectories[:, self._shown]
            if config.recording.trajectories
            else None,
            folder=folder,
            _state=None if folder else State(outcome.warm, naming),
        )

    def _outlook(self, outcome: Outcome, rounds: int) -> dict[str, Any] | None:
        about = self._naming.names, self._origins
        outlook = prices.outlook(outcome.worst, *about) if outcome.worst else None
        short = outlook or outcome.status in ("completed", "stalled")
        if not self._faults or self._edges is None or not short:
            return outlook
        who = cut_off(self._faults.outages, rounds, self._edges, self._naming.actors)
        blank = dict.fromkeys(("fall", "residual", "held_by"))
        return (outlook or blank) | {"cut_off": who} if who else outlook

    def _history(self, outcome: Outcome) -> Columns:
        raw = dict(zip(COLUMNS, outcome.history.rows.T, strict=True))
        raw["objective"] = self._sign * raw["objective"]
        rounds = raw["rounds"].astype(np.int64) * (not self._centralized)
        messages, numbers = rounds * self._traffic.messages, rounds * self._traffic.numbers
        if self._tallied:
            messages, numbers = raw["sent"].astype(np.int64), raw["numbers"].astype(np.int64)
        counts = {"iteration": raw["iteration"].astype(np.int64), "rounds": rounds}
        counts |= {"messages": messages, "bytes": 8 * numbers}
        measures = {key: raw[key] for key in MEASURES}
        return counts | measures | {"distance": raw["squared_distance"] ** 0.5}


def _doubts(user_code: "Problem") -> list[str]:
    """The residuals take a user's functions at their word, so test those as `cpgd check` does."""
    from cpgd.agents.problem.user_checks import check_user_code

    return [f"{DOUBT}: {fault}" for fault in check_user_code(user_code)[1]]


def _compared(central: "Central", x: Any, objective: float) -> dict[str, Any]:
    if central.objective is None or central.x is None:
        return {"solver": "Clarabel", "status": central.status}
    difference = objective - central.objective
    return {
        "solver": "Clarabel",
        "status": central.status,
        "objective": central.objective,
        "difference": difference,
        "gap": math.nan if central.zero else abs(difference / central.objective),
        "distance": float(np.abs(x - central.x).max()),
    }


def _versions(ranks: int) -> dict[str, str]:
    versions = {"cpgd": VERSION, "python": sys.version.split()[0], "numpy": np.__version__}
    versions["round"] = round_in_use()
    if ranks > 1:
        import mpi4py
        from mpi4py import MPI

        vendor, number = MPI.get_vendor()
        versions |= {"mpi4py": mpi4py.__version__, "mpi": f"{vendor} {'.'.join(map(str, number))}"}
    return versions
