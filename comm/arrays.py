"""Array types, and the index arithmetic that stands in for loops over agents."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
Texts = NDArray[np.str_]
Keys = NDArray[np.uint64]  # hashes, as `draws.mix` makes them


def offsets_of(sizes: Ints) -> Ints:
    """Return where each of several consecutive runs starts, and then where the last one ends."""
    offsets = np.zeros(len(sizes) + 1, np.intp)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def ranges(starts: Ints, sizes: Ints) -> Ints:
    """Concatenate range(start, start + size) over the pairs."""
    offsets = offsets_of(sizes)
    return np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], sizes)


def numbers_within(sizes: Ints) -> Ints:
    """Number the entries of each of several consecutive runs from 0."""
    return ranges(np.zeros(len(sizes), np.intp), sizes)


def distinct(values: Ints) -> Ints:
    """Return the sorted distinct values. On large arrays, sorting beats np.unique's hashing."""
    ordered = np.sort(values, axis=None)
    keep = np.ones(len(ordered), bool)
    keep[1:] = ordered[1:] != ordered[:-1]
    return ordered[keep]


def distinct_numbers(values: Ints | Keys) -> Ints:
    """Number the distinct values from 0 in sorted order, and return the number of each entry."""
    return np.unique(values, return_inverse=True)[1]


def positions_by_key(keys: Ints | Keys) -> Iterator[Ints]:
    """Yield, for each distinct key, the increasing positions that hold it."""
    if len(keys) == 0:
        return
    if (keys == keys[0]).all():
        yield np.arange(len(keys))
        return
    order = np.argsort(keys, kind="stable")
    ordered = keys[order]
    yield from np.split(order, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1)


def positions_of(wanted: Ints, keys: Ints) -> Ints:
    """Return where each of the wanted keys is among the others, or −1."""
    if len(keys) == 0:
        return np.full(len(wanted), -1)
    order = np.argsort(keys, kind="stable")
    places = keys[order].searchsorted(wanted)
    found = order[np.minimum(places, len(keys) - 1)]
    return np.where(keys[found] == wanted, found, -1)
