"""A scenario's blocks while helpers are still being added, and the way back from multipliers."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpgd.comm.arrays import Floats, Ints
from cpgd.scenarios.importers.cvxpy_model.form import Sparse

Block = dict[str, Any]


class Reading(NamedTuple):
    """A block's multiplier j of group i, times factor[i, j], is the dual of row rows[i, j]."""

    rows: Ints  # −1 where there is none
    factor: Floats
    side: int = 0  # if not 0, only the multipliers of this sign count


class Draft:
    """Until `Layout.stacked` is known, a block's `positions` hold columns of the form."""

    def __init__(self, combination: Sparse | None = None) -> None:
        """If the form was restated, `combination` says how its rows combine the original's."""
        self.costs: list[Block] = []
        self.constraints: list[Block] = []
        self._readings: dict[str, list[Reading]] = {}
        self._uses: Counter[str] = Counter()
        self._combination = combination

    def cost(self, kind: str, columns: Ints, **keys: Any) -> None:
        """Add a block of costs, one for each row of `columns`."""
        self.costs.append({"type": kind, "positions": columns, **keys})

    def constraint(
        self, kind: str, name: str, columns: Ints, readings: list[Reading], **keys: Any
    ) -> None:
        """Add a block of constraints, one for each row of `columns`, under a unique name."""
        self._uses[name] += 1
        if self._uses[name] > 1:
            name += f", part {self._uses[name]}"
        self._readings[name] = readings
        self.constraints.append({"type": kind, "name": name, "positions": columns, **keys})

    def duals(self, multipliers: Mapping[str, NDArray[Any]], height: int) -> Floats:
        """Return the dual of each row of the form, or NaN where the method gave none."""
        tables = self._by_block(multipliers)
        if self._combination is not None:
            height = self._combination.shape[0]
        duals = np.zeros(height)
        for name, table in tables.items():
            for reading in self._readings[name]:
                dual = np.where(reading.side * table < 0, 0, table * reading.factor)
                has_row = reading.rows >= 0
                duals[reading.rows[has_row]] += dual[has_row]
        if self._combination is not None:
            return np.asarray(self._combination.T @ duals)
        return duals

    def _by_block(self, multipliers: Mapping[str, NDArray[Any]]) -> dict[str, Floats]:
        """Sort a result's multipliers into a table for each block, with a row for each group."""
        tables = {
            name: np.full(readings[0].rows.shape, np.nan)
            for name, readings in self._readings.items()
            if readings
        }
        columns = (multipliers[key].tolist() for key in ("constraint", "row", "value"))
        for name, row, value in zip(*columns, strict=True):
            group = 0
            if name not in self._readings:  # a block of several groups names each `name[number]`
                name, _, number = name.rpartition("[")
                group = int(number[:-1]) - 1
            if name in tables and row < len(tables[name][group]):
                tables[name][group, row] = value
        return tables


def each(values: NDArray[Any]) -> Any:
    """Write a parameter that has a value for each group, once if they are all the same."""
    return values[0] if (values == values[0]).all() else {"each": values}
