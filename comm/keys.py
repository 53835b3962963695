"""A pair of numbers packed into one, so that pairs can be sorted and searched as a flat array.

Keys sort by their first number, and then by the second, which must be from 0 to 2³² − 1.
"""

from typing import overload

import numpy as np

from .arrays import Ints

_BITS = 32


@overload
def pack(first: int, second: int) -> int: ...
@overload
def pack(first: Ints, second: Ints | int) -> Ints: ...
@overload
def pack(first: int, second: Ints) -> Ints: ...
def pack(first: Ints | int, second: Ints | int) -> Ints | int:
    """Return the key of each pair. Arrays broadcast."""
    if isinstance(first, np.ndarray):  # scipy's indices have 32 bits, which the shift would empty
        first = first.astype(np.intp, copy=False)
    return first << _BITS | second


def unpack(keys: Ints) -> tuple[Ints, Ints]:
    """Return the first and the second number of each key."""
    return keys >> _BITS, keys & (2**_BITS - 1)
