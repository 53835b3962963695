"""A MATLAB file's statements, without its comments and continuations."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from cpgd.scenarios.files.errors import InputError

# A quote that follows a value is a transpose, not the start of a string.
_TOKEN = re.compile(
    r"""(?P<comment>[%\#].*|\.\.\..*\n?)
      | (?<![\w\])}.'])'(?:[^'\n]|'')*' | "[^"\n]*"
      | (?:[^][(){}%\#'";,\n.]|\.(?!\.\.))+ | (?s:.)""",
    re.VERBOSE,
)
# A block comment's mark stands alone on its line. Octave also writes it with #.
_BLOCK_MARK = re.compile(r"^[^\S\n]*[%#]([{}])[^\S\n]*$", re.MULTILINE)


@dataclass(frozen=True)
class Statement:
    """A statement without comments: one (line, text) for each row of the matrix in it."""

    rows: list[tuple[int, str]]

    @property
    def line(self) -> int:
        """The line on which the statement starts."""
        return self.rows[0][0]

    @property
    def text(self) -> str:
        """The statement on one line."""
        return ";".join(text for _, text in self.rows).strip()


def _without_block_comments(text: str) -> str:
    """Replace each line of a block comment by a continuation, so that the lines keep their numbers.

    Blocks nest, and one that never closes takes the rest of the file, as in MATLAB.
    """
    pieces = []
    depth = 0
    position = 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            if depth == 0:
                pieces.append(text[position : mark.start()])
                position = mark.start()
            depth += 1
        elif depth > 0:
            depth -= 1
            if depth == 0:
                pieces.append("...\n" * (text.count("\n", position, mark.end()) + 1))
                position = mark.end() + 1
    if depth == 0:
        pieces.append(text[position:])
    return "".join(pieces)


def statements(path: Path, text: str) -> Iterator[Statement]:
    """Split a file into statements."""
    rows: list[tuple[int, str]] = []
    row = ""
    line = 1
    start = 1  # the line on which `row` starts
    depth = 0  # of brackets
    for match in _TOKEN.finditer(_without_block_comments(text) + "\n\n"):
        token = match[0]
        if match["comment"]:
            if row:
                row += " "
        elif token in ";\n" or (token == "," and not depth):
            if row:
                rows.append((start, row))
            row = ""
            if rows and not depth:
                yield Statement(rows)
                rows = []
        elif row or not token.isspace():
            if not row:
                start = line
            row += token
            if token in "([{":
                depth += 1
            elif token in ")]}":
                depth -= 1
            if depth < 0:
                raise InputError(f"{path}, line {line}: '{token}' closes nothing")
        line += token.count("\n")
    if depth:
        raise InputError(
            f"{path}, line {rows[0][0] if rows else start}: "
            "a bracket opens here and never closes; is the file cut short?"
        )
