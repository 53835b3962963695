"""Delimited text split into rows and cells, held as offsets with no Python object per row."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

MAX_CELL = 200
BLANKS = " \t\xa0\u2009\u200b\u202f\u3000\ufeff"

Offsets = NDArray[np.int32]
CodePoints = NDArray[np.uint8 | np.uint32]

_PIECE = 2**16  # characters, whose positions stay in the cache
_NEWLINE, _QUOTE, _APOSTROPHE = b"\n\"'"
# A spreadsheet would run these as formulas. Decoding has turned a CR into a newline.
_FORMULA_STARTS = list(b"=+-@\t\n")


class Cells:
    """The non-empty rows of delimited text, each cell stripped of blanks and of its quotes.

    `lines` holds each row's line in the file, where the text begins at `first_line`.
    A newline as the delimiter gives one cell per row.
    """

    def __init__(self, path: Path, text: str, delimiter: str, first_line: int = 1) -> None:
        self.path = path
        codes = _code_points(text)
        self._codes = codes
        is_newline = codes == _NEWLINE
        # A cell ends at each delimiter or newline that is not between quotes.
        ends = _positions(is_newline | (codes == ord(delimiter)))
        blanks = _Runs(codes, [ord(c) for c in BLANKS if c != delimiter and c in text])
        quotes = _quote_pairs(codes, ord(delimiter), blanks) if '"' in text else ends[:0]
        if len(quotes) % 2:
            line = first_line + int(np.count_nonzero(is_newline[: quotes[-1]]))
            raise InputError(f"{path}, line {line}: a quote opens here and never closes")
        if len(quotes):
            ends = ends[np.searchsorted(quotes, ends) % 2 == 0]

        starts = _starts_after(ends)
        # These number the cells: the last and the first one of each row.
        last_cells = _positions(codes[ends] == _NEWLINE)
        first_cells = _starts_after(last_cells)
        lines: NDArray[np.integer] = np.arange(
            first_line, first_line + len(first_cells), dtype=np.int32
        )
        if len(first_cells) < np.count_nonzero(is_newline):  # some are within quotes
            lines = np.searchsorted(_positions(is_newline), starts[first_cells]) + first_line
        del is_newline  # which is as large as the file

        blanks.strip(starts, ends)
        self._quoted = np.zeros(len(starts), bool)
        if len(quotes):
            self._quoted = (codes[starts] == _QUOTE) & (codes[ends - 1] == _QUOTE)
            starts += self._quoted
            ends -= self._quoted
            blanks.strip(starts, ends)
        self._starts = starts
        self._sizes = ends - starts

        # Most files have no empty cell, but for the one after their last newline.
        if self._sizes[:-1].all():
            filled = self._sizes[first_cells] > 0
        else:
            filled = np.logical_or.reduceat(self._sizes > 0, first_cells)
        self._first_cells = first_cells[filled]
        self._last_cells = last_cells[filled]
        self.lines = lines[filled].astype(np.int32, copy=False)

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, row: int, cause: str) -> InputError:
        """Return the error for a fault in a row."""
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def drop_first_row(self) -> None:
        """Leave out the first row, a header."""
        self._first_cells = self._first_cells[1:]
        self._last_cells = self._last_cells[1:]
        self.lines = self.lines[1:]

    def widths(self) -> Offsets:
        """Return each row's number of cells, not counting empty ones at its end."""
        last = self._last_cells
        if not self._sizes.take(last).all():
            filled = _positions(self._sizes > 0)
            last = filled[np.searchsorted(filled, last, side="right") - 1]
        return last - self._first_cells + 1

    def reaches(self, column: int) -> NDArray[np.bool_]:
        """Tell which rows have a cell in a column, even an empty one."""
        return self._first_cells + column <= self._last_cells

    def sizes(self, column: int) -> Offsets:
        """Return the length of each cell of a column, zero where a row ends before it."""
        sizes = self._sizes.take(self._first_cells + column, mode="clip")
        sizes[~self.reaches(column)] = 0
        return sizes

    def code_points(self, column: int) -> CodePoints:
        """Return a column's characters, one row per cell, padded with zeros."""
        sizes = self.sizes(column)
        width = int(sizes.max(initial=1))
        if width > MAX_CELL:
            row = int(np.argmax(sizes > MAX_CELL))
            raise self.error(
                row, f"cell {column + 1} has {sizes[row]:,} characters; the limit is {MAX_CELL}"
            )
        starts = self._starts.take(self._first_cells + column, mode="clip")
        return spans(self._codes, starts, sizes, width)

    def text(self, column: int) -> NDArray[np.str_]:
        """Return a column as text, without the apostrophe that guards a formula-like cell."""
        codes = self.code_points(column)
        guarded = np.flatnonzero(codes[:, 0] == _APOSTROPHE)
        apostrophes = np.argmax(codes[guarded] != _APOSTROPHE, axis=1)  # how many start the cell
        after = codes[guarded, apostrophes]
        guarded = guarded[np.isin(after, _FORMULA_STARTS)]
        codes[guarded, :-1] = codes[guarded, 1:]
        codes[guarded, -1] = 0
        text = as_text(codes)
        quoted = self._quoted.take(self._first_cells + column, mode="clip")
        if quoted.any():
            text[quoted] = np.strings.replace(text[quoted], '""', '"')
        return text


def spans(codes: CodePoints, starts: Offsets, sizes: Offsets, width: int) -> CodePoints:
    """Copy each span to a row, padded with zeros. `width` codes must follow every start."""
    step = codes.itemsize
    # Item i of this view is the `width` codes from position i on, so a span is copied in one go.
    windows = np.ndarray(len(codes) - width + 1, f"V{width * step}", codes, strides=(step,))
    rows: CodePoints = windows[starts].view(codes.dtype).reshape(len(starts), width)
    masks = np.tri(width + 1, width, -1, np.uint8)  # row n has n ones, and then zeros
    rows *= masks.take(sizes, axis=0)
    return rows


def as_text(codes: CodePoints) -> NDArray[np.str_]:
    """Return rows of code points as strings."""
    return codes.astype(np.uint32, copy=False).view(f"U{codes.shape[1]}")[:, 0]


class _Runs:
    """Where the runs of some characters start and end."""

    def __init__(self, codes: CodePoints, characters: list[int]) -> None:
        self._inside = np.zeros(len(codes), dtype=bool)
        for character in characters:
            self._inside |= codes == character
        edges = _positions(np.diff(self._inside, prepend=False)) if characters else np.empty(0)
        self._starts = edges[::2].copy()
        self._ends = edges[1::2].copy()

    def skip_back(self, positions: Offsets) -> None:
        """Move each position that follows a run to that run's start."""
        if len(self._starts):
            moved = self._inside[positions - 1]
            positions[moved] = self._starts[np.searchsorted(self._starts, positions[moved]) - 1]

    def strip(self, starts: Offsets, ends: Offsets) -> None:
        """Shrink each span so that it neither starts nor ends in a run."""
        if len(self._starts):
            moved = self._inside[starts]
            starts[moved] = self._ends[np.searchsorted(self._ends, starts[moved], side="right")]
            self.skip_back(ends)
            np.maximum(starts, ends, out=ends)


def _code_points(text: str) -> CodePoints:
    # The padding lets a window of the widest cell start anywhere in the text.
    padded = text + "\n" + "\0" * MAX_CELL
    try:
        return np.frombuffer(padded.encode("latin-1"), dtype=np.uint8)
    except UnicodeEncodeError:
        return np.frombuffer(padded.encode("utf-32-le", "replace"), dtype=np.uint32)


def _starts_after(ends: Offsets) -> Offsets:
    """Return the starts of consecutive spans: 0, and then the place after each end but the last."""
    starts = np.zeros(len(ends), np.int32)
    np.add(ends[:-1], 1, out=starts[1:])
    return starts


def _positions(mask: NDArray[np.bool_]) -> Offsets:
    """Do as `np.flatnonzero` does, in half the memory."""
    positions = np.empty(np.count_nonzero(mask), np.int32)
    found = 0
    for start in range(0, len(mask), _PIECE):
        piece = np.flatnonzero(mask[start : start + _PIECE])
        positions[found : found + len(piece)] = piece + start
        found += len(piece)
    return positions


def _quote_pairs(codes: CodePoints, delimiter: int, blanks: _Runs) -> Offsets:
    """Return the quotes that open and close cells, in turn; one as in `5" pipe` is plain text."""
    quotes = _positions(codes == _QUOTE)
    before = quotes.copy()
    blanks.skip_back(before)
    starts_cell = np.isin(codes[before - 1], [delimiter, _NEWLINE]) | (before == 0)
    doubled = np.diff(quotes, prepend=-2) == 1
    if (starts_cell | doubled)[::2].all():  # each opening quote is a proper one
        return quotes
    paired = np.zeros(len(quotes), dtype=bool)
    inside = False
    for index in range(len(quotes)):
        if inside or starts_cell[index] or (doubled[index] and paired[index - 1]):
            paired[index] = True
            inside = not inside
    return quotes[paired]
