"""A digest of nested values that depends only on what they hold."""

import hashlib
import json
from collections.abc import Callable
from typing import Any

import numpy as np

from cpgd.agents.sparse import Sparse


def canonical(value: Any, other: Callable[[Any], Any] = repr) -> str:
    """Return text that equal values share, in any process. An array is reduced to its digest.

    `other` reduces any object that is no array, sparse matrix or value of JSON.
    """

    def reduced(item: Any) -> Any:
        if isinstance(item, Sparse):
            return [item.row, item.column, item.value, item.shape]
        if not isinstance(item, np.ndarray | np.generic):
            return other(item)
        if item.ndim == 0 or item.dtype.kind not in "biuf":
            return item.tolist()
        content = hashlib.sha256(np.ascontiguousarray(item).data).hexdigest()
        return [item.dtype.str, item.shape, content]

    return json.dumps(value, default=reduced, sort_keys=True)


def fingerprint(value: Any) -> str:
    return hashlib.sha256(canonical(value).encode()).hexdigest()
