"""Pieces of YAML that any reader takes the same way, for scenarios written line by line."""

import math
from collections.abc import Iterable

_WIDTH = 100


def number(value: float) -> str:
    """Write a number at full precision."""
    if math.isinf(value):
        return ".inf" if value > 0 else "-.inf"
    text = repr(float(value) + 0.0).removesuffix(".0")  # adding 0 turns −0 into 0
    # YAML 1.1 takes 1e-05 for text.
    return text if "." in text else text.replace("e", ".0e")


def numbers(values: Iterable[float]) -> str:
    """Write a list of numbers on one line."""
    return "[" + ", ".join(map(number, values)) + "]"


def quoted(name: str) -> str:
    """Write a name so that it stays text and stays on its line, in a comment too."""
    name = name.replace("\\", "\\\\").replace('"', '\\"')
    if not name.isprintable():
        name = "".join(_printable(character) for character in name)
    return f'"{name}"'


def _printable(character: str) -> str:
    # A surrogate stands for a byte of a file's name that could not be decoded.
    if "\ud800" <= character <= "\udfff":
        return "\ufffd"
    return character if character.isprintable() else f"\\U{ord(character):08x}"


def bounds(lower: float, upper: float) -> str:
    """Write the keys that bound one row of a `linear` constraint."""
    if lower == upper:
        return f"equals: {number(lower)}"
    sides = {"lower": lower, "upper": upper}
    return ", ".join(f"{key}: {number(x)}" for key, x in sides.items() if math.isfinite(x))


def wrapped(items: Iterable[str], indent: int) -> str:
    """Write a list on one line if it is short, else filling indented lines."""
    lines = [""]
    for item in items:
        if lines[-1] and indent + len(lines[-1]) + len(item) >= _WIDTH:
            lines.append("")
        lines[-1] += item + ", "
    lines[-1] = lines[-1].removesuffix(", ")
    if len(lines) == 1:
        return f"[{lines[0]}]"
    start = "\n" + " " * indent
    return "[" + "".join(start + line.removesuffix(" ") for line in lines) + "]"
