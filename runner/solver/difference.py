"""What has changed between two shards, so that only that is sent and built again."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpgd.agents.sparse import Sparse
from cpgd.comm.arrays import Ints


class Anew(NamedTuple):
    """A value that takes the old one's place."""

    value: Any


class Rows(NamedTuple):
    """The few rows of an array that have changed."""

    rows: Ints
    values: NDArray[Any]


# None means no change. A tuple, list or dict gets a dict, with the difference of each changed part.
Difference = dict[Any, Any] | Anew | Rows | None


def differ(old: object, new: object) -> bool:
    return difference(old, new) is not None


def difference(old: Any, new: Any) -> Difference:
    """Compare nested tuples, lists, dicts and arrays. A NaN that stays a NaN is no change."""
    if old is new:
        return None
    if type(old) is not type(new):
        return Anew(new)
    if isinstance(new, np.ndarray):
        return _of_arrays(old, new)
    if isinstance(new, float) and math.isnan(new) and math.isnan(old):
        return None
    if isinstance(new, Sparse):
        return Anew(new) if differ(vars(old), vars(new)) else None
    keys: Iterable[Any]
    if isinstance(new, dict) and old.keys() == new.keys():
        keys = new
    elif isinstance(new, list | tuple) and len(old) == len(new):
        keys = range(len(new))
    elif isinstance(new, int | float | str | slice) and old == new:
        return None
    else:
        return Anew(new)
    changes = {}
    for key in keys:
        if old[key] is not new[key] and (change := difference(old[key], new[key])):
            changes[key] = change
    return changes or None


def _of_arrays(old: NDArray[Any], new: NDArray[Any]) -> Difference:
    if old.shape != new.shape or old.dtype != new.dtype:
        return Anew(new)
    if new.dtype == object:
        return Anew(new) if differ(old.tolist(), new.tolist()) else None
    changed = old != new
    if changed.any() and new.dtype.kind == "f":
        changed &= ~(np.isnan(old) & np.isnan(new))
    if not changed.any():
        return None
    if new.size == 1:
        return Anew(new)
    rows = np.flatnonzero(changed.reshape(len(new), -1).any(axis=1))
    return Rows(rows, new[rows]) if 2 * len(rows) < len(new) else Anew(new)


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
    if isinstance(old, tuple):
        make = getattr(old, "_make", tuple)  # a named tuple keeps its type
        return make(parts)
    return parts
