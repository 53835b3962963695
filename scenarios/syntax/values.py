"""Turn what a document holds, text from YAML or objects from Python, into checked values."""

import re
from collections.abc import Collection, Mapping
from functools import cache
from typing import Any, TypeVar, get_args

import msgspec
import numpy as np

from cpgd.comm.arrays import Floats, Ints
from cpgd.scenarios.files.errors import suggestion
from cpgd.scenarios.files.numerals import parse_number, telling_mark

from .document import Mistakes, Place, folded

S = TypeVar("S", bound=msgspec.Struct)


def shown(value: Any) -> str:
    """Describe a value in a message."""
    if isinstance(value, Mapping):
        return "a mapping"
    if is_list(value):
        return "a list"
    return "nothing" if value is None else repr(str(value)[:60])


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray) and value.ndim > 0
    )


def listed(value: Any, place: Place) -> list[tuple[Any, Place]]:
    """Read one item or a list of them."""
    if is_list(value):
        return [(item, place / number) for number, item in enumerate(value)]
    return [] if value is None else [(value, place)]


def as_number(value: Any) -> float | None:
    """Return the number that a value is or spells, or None if it is none or is ambiguous."""
    if isinstance(value, bool) or is_list(value):
        return None
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        if not isinstance(value, str):
            return None
    if re.fullmatch(r"[+-]?\.(inf|nan)", value.casefold()):
        return float(value.replace(".", ""))
    if " " in value:  # [100 200] is a list without its comma more often than it is one number
        return None
    mark = telling_mark([value])
    if mark is None and "," in value:
        return None
    number = parse_number(value, mark or ".")
    return None if np.isnan(number) else number


def all_allowed(values: Floats, *, infinite: bool) -> bool:
    """Tell whether there is no NaN, and no infinity unless `infinite` allows it."""
    if infinite:
        return not np.isnan(values).any()
    return bool(np.isfinite(values).all())


def numbers(value: Any, place: Place, *, infinite: bool = False) -> Floats:
    """Read a number, or nested lists of numbers."""
    try:
        array = np.array(value, float)
    except (TypeError, ValueError, OverflowError):
        array = None
    if array is not None and all_allowed(array, infinite=infinite):
        return array
    if is_list(value):  # item by item, to say which one is wrong
        items = [numbers(item, at, infinite=infinite) for item, at in listed(value, place)]
        for position, item in enumerate(items):
            if item.shape != items[0].shape:
                cause = f"has {sized(item.shape)}, and the first item has {sized(items[0].shape)}"
                raise (place / position).error(cause)
        return np.array(items)
    number = as_number(value)
    if number is None:
        cause = f"expected a number, not {shown(value)}"
        if re.search(r"\d,? +-?\d", shown(value)):
            cause += "; write a number without spaces, and a list as [1, 2]"
        elif "," in shown(value):
            cause += "; a comma in it is ambiguous, so use a decimal point"
        raise place.error(cause)
    if not all_allowed(np.array(number), infinite=infinite):
        raise place.error("NaN is not allowed" if np.isnan(number) else "must be finite")
    return np.array(number)


def whole_numbers_below(size: int, values: Floats, place: Place) -> Ints:
    """Return the values as indices into something of that size."""
    wrong = values[(values % 1 != 0) | (values < 0) | (values >= size)]
    if wrong.size:
        raise place.error(f"{wrong[0]:g} is not a whole number from 0 to {size - 1}")
    return values.astype(np.intp)


def sized(shape: tuple[int, ...]) -> str:
    """Describe a shape in a message."""
    if shape == ():
        return "one number"
    if shape == (1,):
        return "1 value"
    return " × ".join(map(str, shape)) + " values"


def choice(value: Any, place: Place, known: Collection[str]) -> str:
    """Read one of the `known` names, in any letter case."""
    name = folded(value).replace("-", "_")
    if not isinstance(value, str) or name not in known:
        raise place.error(f"{shown(value)} is unknown; {suggestion(str(value)[:60], known)}")
    return name


def mapping(value: Any, place: Place) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise place.error(f"expected keys and values, not {shown(value)}")
    return {str(key): item for key, item in value.items()}


def keyed(value: Any, place: Place, known: Collection[str], mistakes: Mistakes) -> dict[str, Any]:
    """Return a mapping's entries under their `known` names, and note the keys that are not."""
    names = {folded(name): name for name in known}
    entries: dict[str, Any] = {}
    for key, item in mapping(value, place).items():
        name = names.get(folded(key))
        if name is None:
            hint = suggestion(key, known)
            if item is None and as_number(key) is not None:
                hint = "within { } a comma ends a value: use a decimal point, and [ ] for a list"
            elif ":" in key:
                hint = "put a space after the colon"
            mistakes.add((place / key).error(f"unknown key; {hint}"))
        elif name in entries:
            mistakes.add((place / key).error(f"the key '{name}' is repeated"))
        elif item is not None:
            entries[name] = item
    return entries


_fields = cache(msgspec.structs.fields)


def structure(kind: type[S], value: Any, place: Place) -> S:
    """Read a mapping as a schema's struct, reporting all of its mistakes at once."""
    mistakes = Mistakes()
    fields = {field.name: field for field in _fields(kind)}
    entries = keyed(value, place, fields, mistakes)
    # A key that seems to be missing may be one that was reported as unknown.
    misspelled = len(entries) < sum(item is not None for item in value.values())
    for name, field in fields.items():
        if name in entries:
            with mistakes.collected():
                entries[name] = converted(entries[name], field.type, place / name)
        elif field.required and not misspelled:
            mistakes.add(place.error(f"the key '{name}' is missing"))
    mistakes.report()
    return kind(**entries)


def section(kind: type[S], value: Any, place: Place) -> S:
    """Read a struct that may be left out."""
    return structure(kind, {} if value is None else value, place)


def converted(value: Any, kind: Any, place: Place) -> Any:
    """Convert to a type of the schema: Any, a Literal, or one annotated with a description."""
    if kind is Any:
        return value
    if type(None) in get_args(kind):  # `X | None` is read as X
        kind = get_args(kind)[0]
    base, *notes = get_args(kind)
    if isinstance(base, str):  # a Literal, whose arguments are its choices
        return choice(value, place, get_args(kind))
    plain = value
    if base is str and not (value is None or is_list(value) or isinstance(value, Mapping)):
        plain = str(value)
    elif base is bool:
        plain = {"true": True, "yes": True, "false": False, "no": False}.get(folded(value))
    elif base is int and str(value).isdecimal() and len(str(value)) < 30:
        plain = int(value)
    elif base in (int, float):
        plain = as_number(value)
    try:
        return msgspec.convert(plain, kind, strict=False)
    except msgspec.ValidationError:
        raise place.error(f"must be {notes[0].description}, not {shown(value)}") from None
