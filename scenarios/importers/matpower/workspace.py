"""The variables and tables that a case's statements read and write. Every value is a matrix."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cpgd.comm.arrays import Floats

# Converting the units of 100,000 buses takes a tenth of this.
MAX_WORK = 20_000_000


class Refused(Exception):
    """Why a piece of MATLAB has no value here. Whoever catches it knows the line."""


class TableRow(NamedTuple):
    line: int
    values: list[float]


@dataclass
class Table:
    """A field of the case: the line that sets it, and each row's line and numbers."""

    line: int
    rows: list[TableRow]

    @property
    def shape(self) -> tuple[int, int]:
        width = len(self.rows[0].values) if self.rows else 0
        return len(self.rows), width


@dataclass
class Workspace:
    struct: str = "mpc"
    tables: dict[str, Table] = field(default_factory=dict)
    # A text says why the variable has no value, which matters only if it is used.
    variables: dict[str, Floats | str] = field(default_factory=dict)
    work: float = 0  # how many numbers have been computed
    version: int | None = None  # of the case format, if the file tells it
    # Where the function returns separate matrices and no struct: the field that each one is.
    outputs: dict[str, str] = field(default_factory=dict)

    def name_of(self, name: str) -> str:
        """Return what the file calls a field."""
        variable = next((key for key, value in self.outputs.items() if value == name), name)
        return variable if self.outputs else f"{self.struct}.{name}"

    def spend(self, numbers: float) -> None:
        """Count numbers before they are made, to bound time and memory."""
        if self.work + numbers > MAX_WORK:
            raise Refused(f"the statements compute more than {MAX_WORK:,} numbers, the limit")
        self.work += numbers

    def table(self, name: str) -> Table:
        if name not in self.tables:
            raise Refused(f"{self.name_of(name[:40])} has no value here")
        return self.tables[name]

    def read(self, name: str, rows: Floats, columns: Floats) -> Floats:
        """Return `name(rows, columns)`. Subscripts count from 1."""
        chosen, places = self._select(name, rows, columns)
        values = [row[place] for row in chosen for place in places]
        return np.reshape(values, (len(chosen), len(places)))

    def write(self, name: str, rows: Floats, columns: Floats, value: Floats) -> None:
        """Assign `name(rows, columns) = value`. Subscripts count from 1."""
        chosen, places = self._select(name, rows, columns)
        shape = len(chosen), len(places)
        if value.size == 1:
            value = np.broadcast_to(value, shape)
        elif value.shape != shape and not (1 in shape and value.shape == shape[::-1]):
            raise Refused(
                f"{value.shape[0]}×{value.shape[1]} numbers do not fit {shape[0]}×{shape[1]} places"
            )
        for row, numbers in zip(chosen, value.reshape(shape).tolist(), strict=True):
            for place, number in zip(places, numbers, strict=True):
                row[place] = number

    def _select(
        self, name: str, rows: Floats, columns: Floats
    ) -> tuple[list[list[float]], list[int]]:
        """Return the table's own lists for the rows, and the places of the columns in them."""
        table = self.table(name)
        self.spend((rows.size + 1) * (columns.size + 1))
        chosen = [table.rows[i].values for i in self._places(name, "row", rows, len(table.rows))]
        width = min(map(len, chosen), default=MAX_WORK)
        return chosen, self._places(name, "column", columns, width)

    def _places(self, name: str, axis: str, subscripts: Floats, count: int) -> list[int]:
        numbers = subscripts.ravel("F")
        valid = (numbers >= 1) & (numbers <= count) & (numbers == np.floor(numbers))
        if not valid.all():
            raise Refused(f"{self.name_of(name)} has no {axis} {numbers[~valid][0]:g}")
        return [int(number) - 1 for number in numbers.tolist()]
