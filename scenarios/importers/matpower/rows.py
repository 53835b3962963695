"""The rows of a case's tables, read by column name."""

import math
from collections.abc import Container
from pathlib import Path

from cpgd.scenarios.files.errors import InputError

from .workspace import Table

# Each table's columns, as far as the last one that must be there.
COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status",
    "gencost": "model startup shutdown n",
    "dcline": "fbus tbus status",
    "dclinecost": "model startup shutdown n",
}
# The further columns that a row needs only if it is in service.
_IN_SERVICE = {"dcline": " Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1"}


class Row:
    def __init__(self, path: Path, field: str, line: int, values: list[float]) -> None:
        self.values = values
        self._place = f"{path}, line {line}"
        self._field = field
        self._columns = (COLUMNS[field] + _IN_SERVICE.get(field, "")).split()

    def error(self, cause: str) -> InputError:
        return InputError(f"{self._place}: {cause}")

    def get(self, column: str, may_be: float | None = None) -> float:
        """Return the number in a column. It must be finite, or else the infinity `may_be`."""
        place = self._columns.index(column)
        if place >= len(self.values):
            raise self.error(
                f"a row of mpc.{self._field} that is in service needs {len(self._columns)} "
                f"numbers, not {len(self.values)}"
            )
        value = self.values[place]
        if not math.isfinite(value) and value != may_be:
            raise self.error(f"{column} cannot be {value}")
        return value

    def bus(self, column: str, known: Container[float]) -> int:
        """Return the bus that a column names, which must be among the `known` ones."""
        value = self.get(column)
        if value not in known:
            raise self.error(f"bus {value:.15g} is not in mpc.bus")
        return int(value)


def rows_of(path: Path, field: str, table: Table) -> list[Row]:
    """Return a table's rows, after a check of their lengths."""
    rows = [Row(path, field, line, values) for line, values in table.rows]
    least = len(COLUMNS[field].split())
    for row in rows:
        size = len(row.values)
        first = len(rows[0].values)
        if size < least:
            raise row.error(f"a row of mpc.{field} needs at least {least} numbers, not {size}")
        # A cost row states its own length, and some writers do not pad it.
        if size != first and not field.endswith("cost"):
            raise row.error(
                f"this row of mpc.{field} has {size} numbers, but the first has {first}"
            )
    return rows
