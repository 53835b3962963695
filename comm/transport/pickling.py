"""Pickling for what ranks are sent."""

import copyreg
import io
import pickle
from typing import IO, Any

import numpy as np


def _by_name(dtype: np.dtype[Any]) -> tuple[Any, ...]:
    return np.dtype, (dtype.str,)


# By default an array comes back with a copy of its dtype, and hands that down to all that is
# computed from it. With such values, `np.add.at` and its kin take 25 times as long.
_SHARED_TYPES: dict[type, Any] = {type(np.dtype(kind)): _by_name for kind in (float, np.intp)}


def dump(value: object, file: IO[bytes]) -> None:
    pickler = pickle.Pickler(file, protocol=5)
    pickler.dispatch_table = copyreg.dispatch_table | _SHARED_TYPES
    pickler.dump(value)


def packed(value: object) -> memoryview:
    dump(value, file := io.BytesIO())
    return file.getbuffer()
