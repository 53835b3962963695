"""A linear or quadratic program as a scenario, with one agent per column."""

import math
import re
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from cpgd.scenarios.files.cells import MAX_CELL

from .yaml_text import bounds, number, numbers, quoted, wrapped

_DOTS = re.compile(r"\.{2,}|…")  # in an id they mark a range


@dataclass(frozen=True)
class Column:
    """A variable x that costs curvature/2 · x² + cost · x."""

    name: str
    curvature: float
    cost: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Row:
    """The constraint lower ≤ Σ entries[j] · x_j ≤ upper."""

    name: str
    entries: dict[int, float]
    lower: float
    upper: float


@dataclass(frozen=True)
class Program:
    """A minimization, which is `negated` if its file maximizes."""

    columns: list[Column]
    rows: list[Row]
    constant: float
    negated: bool
    hessian: Any = None  # a scipy matrix over all columns, with the entries of those it couples


def program_scenario(program: Program, source: Path, name: str) -> str:
    """Return the scenario's YAML text."""
    columns = program.columns
    ids = [quoted(name) for name in _valid_ids([column.name for column in columns])]
    text = [f"# Imported from {quoted(source.name)}: one agent per column, one constraint per row."]
    if program.negated:
        text.append("# The file maximizes. Here the objective is negated, and so is its optimum.")
    text += [
        f"# Column {quoted(column.name)} is named {new} here, since its own name is no valid id."
        for column, new in zip(columns, ids, strict=True)
        if new != quoted(column.name)
    ]
    text += ["version: 1", f"name: {quoted(name)}", "agents:", f"  - ids: {wrapped(ids, 8)}"]
    text += ["    objective:", "      type: quadratic"]
    text += _parameter("P", [column.curvature for column in columns], 0.0)
    text += _parameter("q", [column.cost for column in columns], 0.0)
    if program.constant:
        text.append("      # The first agent carries the objective's constant.")
        text += _parameter("r", [program.constant] + [0.0] * (len(columns) - 1), 0.0)
    box = _parameter("lower", [column.lower for column in columns], -math.inf)
    box += _parameter("upper", [column.upper for column in columns], math.inf)
    if box:
        text += ["    set:", "      type: box", *box]

    if any(map(_restricts, program.rows)):
        text.append("constraints:")
    for row, label in zip(
        program.rows, _valid_ids([row.name for row in program.rows]), strict=True
    ):
        if _restricts(row):
            text.append(
                f"  - {{name: {quoted(label)}, type: linear, "
                f"members: [{', '.join(ids[j] for j in row.entries)}], "
                f"A: [{numbers(row.entries.values())}], {bounds(row.lower, row.upper)}}}"
            )
        else:
            text.append(f"  # Row {quoted(row.name)} always holds, and is left out.")
    if program.hessian is not None:
        text += _costs(program.hessian, ids)
    return "\n".join(text) + "\n"


def _costs(hessian: Any, ids: list[str]) -> list[str]:
    """Return the lines of the cost that couples columns."""
    members = np.flatnonzero(np.diff(hessian.indptr))
    matrix = hessian[members][:, members].tocoo()
    return [
        "costs:",
        "  # ½xᵀPx over the columns that the Hessian couples. It splits into small cliques.",
        "  - name: Hessian",
        "    type: quadratic",
        f"    members: {wrapped((ids[j] for j in members), 6)}",
        "    P:",
        "      sparse:",
        f"        shape: [{len(members)}, {len(members)}]",
        f"        rows: {wrapped(map(str, matrix.row.tolist()), 10)}",
        f"        columns: {wrapped(map(str, matrix.col.tolist()), 10)}",
        f"        values: {wrapped(map(number, matrix.data.tolist()), 10)}",
    ]


def _restricts(row: Row) -> bool:
    return bool(row.entries) and (math.isfinite(row.lower) or math.isfinite(row.upper))


def _parameter(key: str, values: list[float], default: float) -> list[str]:
    """Return the line of a parameter with a value for each column, or none for the default."""
    if len(set(values)) > 1:
        return [f"      {key}: {{each: {wrapped(map(number, values), 8)}}}"]
    return [] if values[0] == default else [f"      {key}: {number(values[0])}"]


def _valid_ids(names: list[str]) -> list[str]:
    """Replace each name that is too long or reads as a range, keeping all of them distinct."""
    taken = set(names)
    serial = count(2)
    usable = []
    for name in names:
        if len(name) > MAX_CELL or _DOTS.search(name):
            stem = _DOTS.sub("_", name)[: MAX_CELL - 10]
            name = stem
            while name in taken:
                name = f"{stem}_{next(serial)}"
            taken.add(name)
        usable.append(name)
    return usable
