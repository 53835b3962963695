"""Finding a table's header, and with it the delimiter, below whatever comes first."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from unicodedata import normalize

from .cells import BLANKS

DELIMITERS = ",;\t|"
MAX_TITLE_ROWS = 100

_DECLARED = re.compile(r'\s*"?sep=([^\n"])"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)
_LINE = re.compile(r"^.+", re.MULTILINE)
_GUARD = re.compile(r"^'(?='*[=+\-@])")


@dataclass(frozen=True)
class Header:
    """One reading of a line as a header. The rows below it begin at offset `end`."""

    names: list[str]
    delimiter: str
    line: int
    end: int
    commented: bool


@lru_cache(maxsize=1024)
def fold(name: str) -> str:
    """Return a column's name without what may differ: case, stray spaces, Unicode form."""
    return " ".join(normalize("NFKC", name).casefold().split())


def possible_headers(text: str, delimiters: str = DELIMITERS) -> Iterator[Header]:
    """Yield each of the first lines, split at each delimiter in it, or whole if it has none."""
    declared = _DECLARED.match(text)
    line = 1
    counted = 0  # the offset up to which `line` has counted the newlines
    for match in islice(_LINE.finditer(text, declared.end() if declared else 0), MAX_TITLE_ROWS):
        line += text.count("\n", counted, match.start())
        counted = match.start()
        row = match[0].strip(" ")
        commented = row.startswith(("#", "%", "//"))
        readings = [row]
        if commented:  # numpy.savetxt writes its header as a comment
            readings.append(row.lstrip("#%/ "))
        for reading in readings:
            for delimiter in declared[1] if declared else delimiters:
                names = _split(reading, delimiter)
                if declared or len(names) > 1:
                    yield Header(_trim(names), delimiter, line, match.end() + 1, commented)
            if not declared:
                whole = _split(reading, "\0")
                if len(whole) == 1:
                    yield Header(_trim(whole), "\n", line, match.end() + 1, commented)


def _split(row: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([row], delimiter=delimiter, skipinitialspace=delimiter != " "), [])
    except (csv.Error, ValueError):
        return []


def _trim(cells: list[str]) -> list[str]:
    """Strip each name of blanks and of a formula's guard, and drop the empty ones at the end."""
    names = [_GUARD.sub("", cell.strip(BLANKS)) for cell in cells]
    while names and not names[-1]:
        names.pop()
    return names
