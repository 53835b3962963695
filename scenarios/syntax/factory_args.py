"""The `args` of `type: python`: from a document to the values that a factory gets, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .document import Keys, Place, folded
from .values import as_number, is_list, numbers
from .yaml_tree import Quoted, is_null


def in_args(keys: Keys) -> bool:
    """Tell whether the keys lead into a factory's `args`."""
    return any(isinstance(key, str) and folded(key) == "args" for key in keys)


def typed(value: Any, place: Place) -> Any:
    """Give an argument the type that it looks like. `{array: [...]}` is a numpy array."""
    if isinstance(value, np.ndarray | np.generic):
        return value.copy() if value.ndim else value.item()
    if isinstance(value, Mapping):
        if list(value) == ["array"]:
            numbers(value["array"], place / "array", infinite=True)  # refuses all but numbers
            array = np.array(typed(value["array"], place / "array"))
            return array if array.dtype.kind == "i" else numbers(array, place, infinite=True)
        return {key: typed(item, place / key) for key, item in value.items()}
    if is_list(value):
        return [typed(item, place / number) for number, item in enumerate(value)]
    if isinstance(value, Quoted):
        return str(value)
    if not isinstance(value, str):
        return value
    if is_null(value):
        return None
    if folded(value) in ("true", "false"):
        return folded(value) == "true"
    if value.removeprefix("-").isdecimal() and len(value) < 400:
        return int(value)
    number = as_number(value)
    return value if number is None else number


def written(value: Any) -> Any:
    """Return the dicts, lists and text from which `typed` gives this value again."""
    if isinstance(value, np.ndarray):
        return {"array": written(value.tolist())}
    if isinstance(value, Mapping):
        return {key: written(item) for key, item in value.items()}
    if isinstance(value, list):
        return [written(item) for item in value]
    if isinstance(value, str):
        return Quoted(value)
    return "null" if value is None else str(value).lower()
