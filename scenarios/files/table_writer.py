"""Plain CSV output in which text stays text in a spreadsheet."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, TextIO

import msgspec
import numpy as np
from numpy.typing import NDArray

from .cells import spans

Column = Sequence[Any] | NDArray[Any]

_CHUNK = 2**14
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# Some spreadsheets split at semicolons and tabs as well.
_NEEDS_QUOTES = re.compile(r'[,;|"\t\r\n]')
_NEEDS_CARE = re.compile(r"""[,;|"\t\r\n=+\-@]""")


def write_table(stream: TextIO, columns: Mapping[str, Column]) -> None:
    """Write equally long columns, with floats at full precision and None as an empty cell."""
    lengths = {len(column) for column in columns.values()}
    if len(lengths) != 1:
        raise ValueError(f"the columns must have one length, not {sorted(lengths)}")
    stream.write(",".join(map(_text_cell, columns)) + "\n")
    for start in range(0, lengths.pop(), _CHUNK):
        pieces = [column[start : start + _CHUNK] for column in columns.values()]
        stream.write(_plain_rows(pieces) or _rows(pieces))


def _rows(columns: list[Column]) -> str:
    return "\n".join(map(",".join, zip(*map(_cells, columns), strict=True))) + "\n"


def _plain_rows(columns: list[Column]) -> str | None:
    """Return what `_rows` does, with no string for each cell, if no cell needs care."""
    blocks = []
    for column in columns:
        letters = _letters(column) if isinstance(column, np.ndarray) else None
        if letters is None:
            return None
        blocks += [letters, np.full((len(column), 1), ord(","), np.uint8)]
    blocks[-1][:] = ord("\n")
    return np.hstack(blocks).tobytes().translate(None, b"\0").decode()


def _letters(column: NDArray[Any]) -> NDArray[Any] | None:
    """Return a row of ASCII for each cell, padded with zeros, or None if some cell needs care."""
    if column.dtype.kind == "U":
        return _text_letters(column)
    if column.dtype.kind in "iu" or column.dtype == np.float64:
        return _number_letters(column)
    return None


def _text_letters(column: NDArray[np.str_]) -> NDArray[np.uint8] | None:
    codes = np.ascontiguousarray(column).view(np.uint32).reshape(len(column), -1)
    if codes.max() > 127:
        return None
    letters = codes.astype(np.uint8)
    holds_zero_byte = np.count_nonzero(letters) < np.strings.str_len(column).sum()
    text = letters.tobytes()
    needs_quotes = len(text.translate(None, b',;|"\t\r\n')) < len(text)
    may_be_formula = np.isin(letters[:, 0], list(b"'=+-@")).any()
    return None if holds_zero_byte or needs_quotes or may_be_formula else letters


def _number_letters(column: NDArray[Any]) -> NDArray[Any]:
    """Write the numbers as one JSON list, for which there is a quick writer, and cut it up."""
    values = column.tolist()
    if column.dtype.kind == "f":
        # Outside this range, JSON spells a number otherwise than Python does.
        usual = (np.abs(column) >= 1e-4) & (np.abs(column) < 1e16) | (column == 0)
        for row in np.flatnonzero(~usual).tolist():
            values[row] = msgspec.Raw(repr(values[row]))
    padding = bytes(32)  # longer than any number, as `spans` needs
    listed = np.frombuffer(msgspec.json.encode(values)[1:-1] + b"," + padding, np.uint8)
    ends = np.flatnonzero(listed == ord(",")).astype(np.int32)
    sizes = np.diff(ends, prepend=-1) - 1
    return spans(listed, ends - sizes, sizes, int(sizes.max()))


def _cells(column: Column) -> list[str]:
    if not isinstance(column, np.ndarray):
        return list(map(_cell, column))
    values = column.tolist()
    if column.dtype.kind in "fiu":
        return list(map(repr, values))
    if column.dtype.kind == "U" and not _NEEDS_CARE.search("".join(values)):
        return list(values)
    return list(map(_cell, values))


def _cell(value: object) -> str:
    if isinstance(value, str):
        return _text_cell(value)
    if isinstance(value, float | np.floating):
        return repr(float(value))
    return "" if value is None else _text_cell(str(value))


def _text_cell(text: str) -> str:
    """Guard with an apostrophe what would run as a formula, and quote what would be split."""
    if _FORMULA.match(text) and not _PLAIN_NUMBER.fullmatch(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
