"""What a set has derived from the weights of a norm, kept in case those weights come back."""

from collections.abc import Callable
from typing import Any, TypeVar

from cpgd.comm.arrays import Floats

T = TypeVar("T")


class WeightCache:
    """Keeps what was derived from the last `capacity` different weights."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._kept: dict[bytes, Any] = {}  # from the least to the most recently used

    def get(
        self, weights: Floats, make: Callable[[], T], renew: Callable[[T], T] | None = None
    ) -> T:
        """Call `make`, unless something is kept for these weights. `renew` updates that."""
        if self._capacity == 0:
            return make()
        key = weights.tobytes()
        value: T | None = self._kept.pop(key, None)
        if value is None:
            value = make()
        elif renew:
            value = renew(value)
        self._kept[key] = value
        if len(self._kept) > self._capacity:
            del self._kept[next(iter(self._kept))]
        return value
