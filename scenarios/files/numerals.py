"""Numbers as spreadsheets write them: either decimal mark, and thousands separators."""

import math
import re
from collections.abc import Iterable

import msgspec
import numpy as np
from numpy.typing import NDArray

from .cells import CodePoints, as_text

_SPELLINGS = str.maketrans(
    dict.fromkeys("\u2212\u2013", "-")
    | dict.fromkeys("\xa0\u2009\u202f'\u2019", " ")
    | {"∞": "inf"}
)
_INFINITY = re.compile(r"[+-]?\.?inf(inity)?", re.IGNORECASE)
# A translation of bytes that turns into ? whatever no plain number has.
_PLAIN = bytes(c if c in b"\x000123456789+-eE" else ord("?") for c in range(256))
_CHUNK = 2**15
_JSON_NUMBERS = msgspec.json.Decoder(list[float])
_OTHER_MARK = {".": ",", ",": "."}


def _grammar(decimal: str) -> re.Pattern[str]:
    """Return the pattern of a number with this decimal mark."""
    separator = f"[ {_OTHER_MARK[decimal]}]"
    grouped = rf"[1-9]\d{{0,2}}(?:{separator}\d{{3}})+"
    if decimal == ".":
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}(?!,)"  # the Indian form, 12,34,567
    return re.compile(
        rf"[+-]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
    )


_GRAMMARS = {decimal: _grammar(decimal) for decimal in ".,"}


def parse_number(cell: str, decimal: str) -> float:
    """Return a cell's value with the given decimal mark, or NaN if it is not a number."""
    cell = cell.translate(_SPELLINGS)
    if _GRAMMARS[decimal].fullmatch(cell):
        return float(cell.replace(" ", "").replace(_OTHER_MARK[decimal], "").replace(",", "."))
    return float(cell.replace(".", "")) if _INFINITY.fullmatch(cell) else math.nan


def telling_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of the first cell that is a number with one mark only."""
    for cell in cells:
        marks = [mark for mark in ".," if not math.isnan(parse_number(cell, mark))]
        if len(marks) == 1:
            return marks[0]
    return None


def parse_numbers(codes: CodePoints, decimal: str) -> NDArray[np.float64]:
    """Return `parse_number` of each row of code points, converting the plain ones in bulk."""
    pieces = range(0, max(len(codes), 1), _CHUNK)
    return np.concatenate([_parse_piece(codes[at : at + _CHUNK], decimal) for at in pieces])


def _as_json(cells: NDArray[np.bytes_]) -> NDArray[np.float64] | None:
    """Convert cells that all are numbers as JSON spells them, for which there is a quick reader."""
    letters = cells.view(np.uint8).reshape(len(cells), cells.itemsize)
    text = np.full((len(cells), cells.itemsize + 1), ord(","), np.uint8)
    text[:, :-1] = np.maximum(letters, ord(" "))  # the padding becomes spaces
    try:
        numbers = _JSON_NUMBERS.decode(b"[" + text.tobytes()[:-1] + b"]")
    except msgspec.DecodeError:
        return None
    if len(numbers) != len(cells):
        return None
    values = np.fromiter(numbers, np.float64, len(numbers))
    values[(values == 0) & (letters[:, 0] == ord("-"))] = -0.0  # JSON reads -0 as the integer 0
    return values


def _parse_piece(codes: CodePoints, decimal: str) -> NDArray[np.float64]:
    """Convert cells in the quickest way that takes them: as JSON, by numpy, or one by one."""
    table = bytearray(_PLAIN)
    table[ord(decimal)] = ord(".")
    narrow = codes if codes.dtype == np.uint8 else np.minimum(codes, 255).astype(np.uint8)
    cells = np.frombuffer(narrow.tobytes().translate(table), dtype=f"S{codes.shape[1]}")
    quick = _as_json(cells)
    if quick is not None:
        return quick
    plain = np.strings.find(cells, b"?") < 0
    values = np.empty(len(cells))
    try:
        with np.errstate(all="ignore"):
            values[plain] = cells[plain].astype(np.float64)
    except ValueError:
        plain[:] = False
    others = (parse_number(cell, decimal) for cell in as_text(codes[~plain]))
    values[~plain] = np.fromiter(others, dtype=np.float64)
    return values
