"""The outcome of a run, and its files."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpgd.comm.arrays import Floats, Ints, Texts, numbers_within
from cpgd.scenarios.files.errors import InputError

from .atomic import Content
from .statuses import STATUSES, limit_advice

VERSION = 1
DOUBT = "the result may be wrong"  # starts a warning about a user's code
HISTORY = ("iteration", "rounds", "messages", "objective", "violation", "penalty")
Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """`result["7"]` is agent 7's vector, and `x` holds all of them end to end."""

    name: str
    status: str
    method: str
    ranks: int
    iterations: int
    rounds: int
    messages: int
    bytes: int
    reductions: int
    objective: float
    violation: float
    residuals: dict[str, float]
    seconds: dict[str, float]
    settings: dict[str, Any] = field(repr=False)
    conflicts: list[str] = field(repr=False)
    links: dict[str, int] | None = field(repr=False)
    verification: dict[str, Any] | None = field(repr=False)
    warnings: list[str] = field(repr=False)
    versions: dict[str, str] = field(repr=False)

    outlook: dict[str, Any] | None = field(default=None, repr=False)

    agents: Texts = field(repr=False)
    offsets: Ints = field(repr=False)  # agent i's components are x[offsets[i]:offsets[i + 1]]
    x: Floats = field(repr=False)
    history: Columns = field(repr=False)
    multipliers: Columns = field(repr=False)  # the columns constraint, row and value
    trajectories: Floats | None = field(repr=False)  # x at each row of the history
    folder: Path | None = field(repr=False)
    _state: Any = field(default=None, repr=False)  # for a warm start, unless the folder has it

    @property
    def advice(self) -> str:
        """What the status means, and what to do next."""
        if any(warning.startswith(DOUBT) for warning in self.warnings):
            return "Your own code failed a test, so trust none of this: mend it, and run again."
        return (
            limit_advice(self.status, **self.outlook)
            if self.outlook
            else STATUSES[self.status].advice
        )

    @cached_property
    def _position(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.agents.tolist())}

    def __getitem__(self, agent: str | int) -> Floats:
        number = self._position[str(agent)]
        return self.x[self.offsets[number] : self.offsets[number + 1]]


IN_TABLES = ("agents", "offsets", "x", "history", "multipliers", "trajectories")
SUMMARY = [f.name for f in fields(Result) if f.name not in (*IN_TABLES, "folder", "_state")]


def strict_json(value: Any) -> str:
    """JSON has no NaN or infinity, so those become null."""

    def finite(item: Any) -> Any:
        if isinstance(item, Mapping):
            return {key: finite(inner) for key, inner in item.items()}
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(finite(value), indent=2, allow_nan=False) + "\n"


def result_files(result: Result) -> dict[str, Content]:
    """Return the content of each file, with result.json last."""
    from cpgd.scenarios.files.table_writer import write_table

    sizes = np.diff(result.offsets)
    agent = np.repeat(result.agents, sizes)
    component = numbers_within(sizes)
    tables: dict[str, Columns] = {
        "solution.csv": {"agent": agent, "component": component, "value": result.x},
        "history.csv": {name: result.history[name] for name in HISTORY},
    }
    if len(result.multipliers["value"]):
        tables["multipliers.csv"] = result.multipliers
    if result.trajectories is not None:
        rows = len(result.trajectories)
        tables["trajectories.csv"] = {
            "iteration": np.repeat(result.history["iteration"], len(agent)),
            "agent": np.tile(agent, rows),
            "component": np.tile(component, rows),
            "value": result.trajectories.ravel(),
        }
    summary = {"version": VERSION} | {name: getattr(result, name) for name in SUMMARY}
    files: dict[str, Content] = {n: partial(write_table, columns=t) for n, t in tables.items()}
    return files | {"result.json": strict_json(summary | {"advice": result.advice})}


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "result.json"
    try:
        summary: dict[str, Any] = json.loads(path.read_bytes())
        version, status = summary["version"], summary["status"]
    except FileNotFoundError:
        unfinished = "; `cpgd resume` finishes the run" * (folder / "checkpoints").is_dir()
        raise InputError(f"{folder}: there is no result.json{unfinished}") from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: not a readable result: {error}") from None
    if version != VERSION or status not in STATUSES:
        raise InputError(f"{path}: version {version} is not one that this cpgd reads; upgrade cpgd")
    return summary


def read_result(folder: str | Path) -> Result:
    """Open a result folder."""
    folder = Path(folder)
    summary = read_summary(folder)
    if summary["status"] == "failed":
        raise InputError(f"{folder}: the run failed, so it has no result: {summary.get('error')}")
    summary.setdefault("outlook", None)
    if missing := [name for name in SUMMARY if name not in summary]:
        raise InputError(f"{folder / 'result.json'}: the key '{missing[0]}' is missing")
    for holder, name in [(summary, "objective"), (summary, "violation")] + [
        (summary["residuals"], name) for name in summary["residuals"]
    ]:
        holder[name] = math.nan if holder[name] is None else holder[name]

    solution = _columns(folder / "solution.csv", agent=str, component=int, value=float)
    starts = np.flatnonzero(solution["component"] == 0)
    history = _columns(
        folder / "history.csv", **dict(zip(HISTORY, [int] * 3 + [float] * 3, strict=True))
    )
    multipliers = {"constraint": np.empty(0, str), "row": np.empty(0, int), "value": np.empty(0)}
    if (folder / "multipliers.csv").exists():
        multipliers = _columns(folder / "multipliers.csv", constraint=str, row=int, value=float)
    trajectories = None
    if (path := folder / "trajectories.csv").exists():
        values, shape = _columns(path, value=float)["value"], (-1, len(solution["value"]))
        if len(values) != len(history["iteration"]) * shape[1]:
            raise InputError(f"{path}: its rows do not match history.csv and solution.csv")
        trajectories = values.reshape(shape)
    return Result(
        **{name: summary[name] for name in SUMMARY},
        agents=solution["agent"][starts],
        offsets=np.append(starts, len(solution["value"])),
        x=solution["value"],
        history=history,
        multipliers=multipliers,
        trajectories=trajectories,
        folder=folder,
    )


def _columns(path: Path, **kinds: type) -> Columns:
    from cpgd.scenarios.files.tables import read_table

    table = read_table(path, list(kinds))
    columns: Columns = {}
    for name, kind in kinds.items():
        if kind is str:
            columns[name] = table.text(name)
            continue
        try:
            columns[name] = table.numbers(name, infinite=kind is float).astype(kind)
        except InputError as error:
            try:  # a diverged run's files hold NaN, which input files may not
                columns[name] = table.text(name).astype(kind)
            except ValueError:
                raise error from None
    return columns
