"""What has changed between two shards, so that only that is sent and built again."""

import math
from typing import Any, NamedTuple

import numpy as np

from cpgd.agents.sparse import Sparse


class Anew(NamedTuple):
    value: Any


class Rows(NamedTuple):
    rows: Any
    values: Any


Difference = dict[Any, Any] | Anew | Rows | None  # the first has one for each part that changed


def difference(old: Any, new: Any) -> Difference:
    if old is new:
        return None
    if type(old) is not type(new):
        return Anew(new)
    if isinstance(new, np.ndarray):
        return _of_arrays(old, new)
    if isinstance(new, float) and math.isnan(new) and math.isnan(old):
        return None
    if isinstance(new, Sparse):
        return difference(vars(old), vars(new)) and Anew(new)
    if isinstance(new, dict) and old.keys() == new.keys():
        keys: Any = new
    elif isinstance(new, list | tuple) and len(old) == len(new):
        keys = range(len(new))
    else:
        return None if isinstance(new, int | float | str | slice) and old == new else Anew(new)
    return {key: part for key in keys if (part := difference(old[key], new[key]))} or None


def _of_arrays(old: Any, new: Any) -> Difference:
    if old.shape != new.shape or old.dtype != new.dtype:
        return Anew(new)
    if new.dtype == object:
        return difference(old.tolist(), new.tolist()) and Anew(new)
    changed = old != new
    if changed.any() and new.dtype.kind == "f":
        changed &= ~(np.isnan(old) & np.isnan(new))
    if not changed.any():
        return None
    rows: Any = np.flatnonzero(changed.reshape(len(new), -1).any(axis=1)) if new.size > 1 else []
    return Rows(rows, new[rows]) if 0 < 2 * len(rows) < new.shape[0] else Anew(new)


def applied(old: Any, change: Difference) -> Any:
    """Return the new value. What has not changed in it is the old object."""
    if change is None:
        return old
    if isinstance(change, Anew):
        return change.value
    parts = list(old) if isinstance(old, tuple) else old.copy()
    if isinstance(change, Rows):
        parts[change.rows] = change.values
        return parts
    for key, part in change.items():
        parts[key] = applied(old[key], part)
    return getattr(old, "_make", tuple)(parts) if isinstance(old, tuple) else parts
