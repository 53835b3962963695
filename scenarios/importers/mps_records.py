"""The records of an MPS or QPS file, each one checked.

HiGHS passes over unknown names, repeated entries and malformed numbers with a warning at most,
and names no line, so a file is checked here before HiGHS sees it.
"""

import math
import re
from collections.abc import Callable, Iterator
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from cpgd.agents.objectives.semidefinite import is_mirror_image
from cpgd.scenarios.files.errors import InputError, suggestion

_QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
_READ = ("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", *_QUADRATIC)
_REFUSED = {
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cone constraints",
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear objectives",
    "LAZYCONS": "lazy constraints",
    "USERCUTS": "user cuts",
}
# The sides that each type of bound sets: l for the lower, and u for the upper.
_BOUND_SIDES = {"LO": "l", "MI": "l", "UP": "u", "PL": "u", "FX": "lu", "FR": "lu"}
_DISCRETE = {
    "BV": "binary",
    "LI": "integer",
    "UI": "integer",
    "SC": "semi-continuous",
    "SI": "semi-integer",
}
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf|infinity)", re.ASCII)
_FIXED_LINE = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12}) *")
_DOLLAR = re.compile(r"(?<= )\$")
_DIGITS = re.compile(r"\d+")
_MOST_SPELLINGS_CHECKED = 20
# PuLP states the sense in a comment only.
_PULP_MAXIMIZE = "*SENSE:Maximize"

_Sections = dict[str, list[tuple[int, str]]]  # by keyword: each line's number and text


class Bound(NamedTuple):
    """A record of the BOUNDS section."""

    kind: str
    column: str
    value: float


def read_records(path: Path, text: str) -> "Records":
    """Read a file in free format or, failing that, in fixed format, where names may hold spaces."""
    sections = _sections(path, text)
    if text.startswith(_PULP_MAXIMIZE):
        sections.setdefault("OBJSENSE", [(1, "MAX")])
    try:
        return Records(path, sections, str.split)
    except InputError:
        lines = (line for name in ("ROWS", "COLUMNS") for _, line in sections[name])
        if not all(_fixed_record(line) or line.lstrip()[0] == "$" for line in lines):
            raise
    return Records(path, sections | {"COLUMNS": _named(sections["COLUMNS"])}, _fixed_fields)


def _fixed_record(line: str) -> list[str] | None:
    """Return a line's six fixed fields, and the words of a `$` comment that overruns them."""
    dollars = [match.start() for match in _DOLLAR.finditer(line, 14, 100)]
    for end in (len(line), *reversed(dollars)):
        if match := _FIXED_LINE.fullmatch(line[:end].ljust(61)):
            return [*match.groups(), *line[end:].split()]
    return None


def _fixed_fields(line: str) -> list[str]:
    return [field.strip() for field in _fixed_record(line) or line.split() if field.strip()]


def _named(records: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Fill in each blank column name, which in fixed format repeats the one above."""
    named = []
    name = " " * 12
    for number, line in records:
        if line.lstrip()[0] != "$" or line[4:5] == "$":
            name = line[:12] if line[:12].strip() else name
            line = name + line[12:]
        named.append((number, line))
    return named


def _is_number(field: str) -> bool:
    return _NUMBER.fullmatch(field.lower().replace("\u2212", "-")) is not None


def _sections(path: Path, text: str) -> _Sections:
    """Return each section's lines. What follows a section's keyword counts as its first line."""
    sections: _Sections = {}
    current = None
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if not words or line[0] == "*" or words[0] == "*":
            continue
        keyword = words[0].upper()
        place = f"{path}, line {number}"
        if keyword[0] == "$" and current is None:
            continue
        if "$" in words[1:3] and not line[0].isspace() and keyword in (*_READ, *_REFUSED, "ENDATA"):
            words = words[: words.index("$")]
        # In free format a record may start in the first column, with a name such as RHS.
        is_heading = (
            len(words) == 1 or current is None or (not line[0].isspace() and len(words) == 2)
        )
        if is_heading and keyword == "ENDATA":
            rest = text.split("\n", number)[number:]
            if rest and re.search(r"(?m)^(NAME|Q[A-Z]+)\b", rest[0]):
                raise InputError(f"{place}: more sections follow ENDATA; move them above it")
            break
        if is_heading and keyword in _REFUSED:
            raise InputError(f"{place}: {_REFUSED[keyword]} ({keyword}) are not supported")
        if is_heading and keyword in _READ:
            current = sections.setdefault(keyword, [])
            if len(words) > 1:
                current.append((number, line.split(maxsplit=1)[1].strip()))
        elif current is None or (
            len(words) == 1 and line[0].isalpha() and not _wants_word(sections)
        ):
            word = words[0][:40]
            raise InputError(f"{place}: '{word}' is no MPS section; {suggestion(word, _READ)}")
        else:
            current.append((number, line))
    else:
        raise InputError(f"{path}, line {number}: no ENDATA line; is the file cut short?")
    for name in ("ROWS", "COLUMNS"):
        if not sections.get(name):
            raise InputError(f"{path}: the {name} section is missing or empty")
    return sections


def _wants_word(sections: _Sections) -> bool:
    """Tell whether OBJSENSE or OBJNAME still waits for its one word, such as MAX."""
    return sections.get("OBJSENSE") == [] or sections.get("OBJNAME") == []


class Records:
    """A continuous problem's records by name, without its free rows."""

    def __init__(self, path: Path, sections: _Sections, split: Callable[[str], list[str]]) -> None:
        self._path = path
        self._sections = sections
        self._split = split
        self._line = 0  # of the record that is being read, for messages
        self._vectors: dict[str, str] = {}  # by section: the name of its one set
        self.row_kinds: dict[str, str] = {}
        self.row_lines: dict[str, int] = {}
        self.columns: dict[str, dict[str, float]] = {}
        self.column_lines: dict[str, int] = {}
        # By pairs of columns, as ½xᵀQx counts them, so an entry off the diagonal is there twice.
        self.hessian: dict[tuple[str, str], float] = {}
        self.hessian_line = 0
        self.diagonal_lines: dict[str, int] = {}  # of the Hessian's entries, by column
        self.bounds: list[Bound] = []
        self.only_bounded: list[str] = []  # the columns that no section but BOUNDS names

        self.maximize = self._read_sense()
        self._read_rows()
        self.objective = self._find_objective()
        self._read_columns()
        self.rhs = self._read_vector("RHS")
        self.ranges = self._read_vector("RANGES")
        for section in _QUADRATIC:
            self._read_hessian(section)
        self._read_bounds()

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._path}, line {self._line}: {cause}")

    def _records(self, section: str, *sizes: int) -> Iterator[list[str]]:
        """Yield the fields of each record in a section. Their number must be one of `sizes`."""
        for number, line in self._sections.get(section, []):
            self._line = number
            fields = self._split(line)
            if "$" in line:
                fields = self._uncommented(section, fields)
                if not fields:
                    continue
            if len(fields) not in sizes:
                expected = " or ".join(map(str, sizes))
                raise self._error(f"a {section} record has {expected} fields, not {len(fields)}")
            yield fields

    def _uncommented(self, section: str, fields: list[str]) -> list[str]:
        for index, field in enumerate(fields):
            if field[0] == "$" and not self._is_name(section, fields, index):
                return fields[:index]
        return fields

    def _is_name(self, section: str, fields: list[str], index: int) -> bool:
        """Tell whether a field that starts with `$` is a name, and not the start of a comment."""
        word = fields[index]
        rest = fields[index + 1 :]
        if section in ("OBJSENSE", "OBJNAME"):
            return index == 0 and word in self.row_kinds
        if section == "ROWS":
            return index == 1
        if section == "BOUNDS":
            lacks_column = word != "$" and len(fields) > 1 and fields[1] not in self.columns
            return index == 1 or (index == 2 and (word in self.columns or lacks_column))
        known = self.columns if section in _QUADRATIC else self.row_kinds
        valued = bool(rest) and _is_number(rest[0])
        if index == 0:
            # A column or a set is followed by a name and a number.
            paired = len(rest) > 1 and (_is_number(rest[1]) or rest[0].upper() == "'MARKER'")
            if paired and (word != "$" or rest[0] in known):
                return True
            return word in self.row_kinds and (valued or not rest)
        if word in known:
            return word != "$" or valued
        # Where other names start with $, this is a misspelled one, and must not be dropped.
        return valued and len(rest) == 1 and word != "$" and (index == 1 or self._dollar_rows)

    @cached_property
    def _dollar_rows(self) -> bool:
        return any(name[0] == "$" for name in self.row_kinds)

    def _number(self, field: str, *, infinite: bool = False) -> float:
        if not _is_number(field):
            raise self._error(f"'{field[:40]}' is not a number")
        value = float(field.lower().replace("\u2212", "-").replace("d", "e"))
        if math.isinf(value) and not infinite:
            raise self._error(f"'{field[:40]}' must be finite")
        return value

    def _read_sense(self) -> bool:
        """Tell whether the problem maximizes."""
        for (word,) in self._records("OBJSENSE", 1):
            if word[:3].upper() not in ("MAX", "MIN"):
                raise self._error(f"OBJSENSE must be MAX or MIN, not '{word}'")
            return word[:3].upper() == "MAX"
        return False

    def _read_rows(self) -> None:
        for kind, name in self._records("ROWS", 2):
            if kind.upper() not in ("N", "E", "L", "G"):
                raise self._error(f"a row's type must be N, E, L or G, not '{kind}'")
            if name in self.row_kinds:
                raise self._error(f"row '{name}' is already on line {self.row_lines[name]}")
            self.row_kinds[name] = kind.upper()
            self.row_lines[name] = self._line

    def _find_objective(self) -> str | None:
        free = [name for name, kind in self.row_kinds.items() if kind == "N"]
        for (name,) in self._records("OBJNAME", 1):
            if name not in free:
                raise self._error(f"the objective '{name}' is not a row of type N")
            return name
        return free[0] if free else None

    def _enter(self, entries: dict[str, float], pairs: list[str], section: str) -> None:
        """Put a record's pairs of a row and a value into `entries`, leaving out the free rows."""
        for row, field in zip(pairs[::2], pairs[1::2], strict=True):
            if row not in self.row_kinds:
                raise self._error(f"row '{row}' is not in the ROWS section")
            if row in entries:
                raise self._error(f"row '{row}' is given a second value")
            value = self._number(field, infinite=section != "COLUMNS" and row != self.objective)
            if self.row_kinds[row] != "N" or (row == self.objective and section != "RANGES"):
                entries[row] = value

    def _column(self, name: str) -> dict[str, float]:
        """Return a column's entries, and add the column if it is new."""
        self.column_lines.setdefault(name, self._line)
        return self.columns.setdefault(name, {})

    def _read_columns(self) -> None:
        integer = False
        for name, *pairs in self._records("COLUMNS", 3, 5):
            if pairs[0].upper() == "'MARKER'":
                if "SOS" in pairs[1].upper():
                    raise self._error("special ordered sets (SOS) are not supported")
                integer = "INTORG" in pairs[1].upper()
            elif integer:
                raise self._discrete(name, "integer")
            else:
                self._enter(self._column(name), pairs, "COLUMNS")

    def _discrete(self, column: str, kind: str) -> InputError:
        return self._error(f"column '{column}' is {kind}; only continuous variables are supported")

    def _one_vector(self, section: str, name: str) -> None:
        """Refuse a second named set of right-hand sides, ranges or bounds."""
        if self._vectors.setdefault(section, name) != name:
            raise self._error(f"'{name}' starts a second set of {section}; keep one")

    def _read_vector(self, section: str) -> dict[str, float]:
        entries: dict[str, float] = {}
        for fields in self._records(section, 2, 3, 4, 5):
            if len(fields) % 2:
                self._one_vector(section, fields.pop(0))
            self._enter(entries, fields, section)
        return entries

    def _read_hessian(self, section: str) -> None:
        given: dict[tuple[str, str], float] = {}
        for fields in self._records(section, 1, 3, 5):
            column, *pairs = fields
            self.hessian_line = self.hessian_line or self._line
            if not pairs and column != self.objective:
                raise self._error(f"quadratic constraints (row '{column}') are not supported")
            for other, field in zip(pairs[::2], pairs[1::2], strict=True):
                if value := self._number(field):
                    self._check_curvature(given, column, other, value)
                    given[column, other] = value
        # QMATRIX lists both triangles, and the others one. Either way, a mirror image is equal.
        lone = [(a, b) for a, b in given if (b, a) not in given]
        if lone and section == "QMATRIX":
            a, b = lone[0]
            raise self._error(f"QMATRIX has '{a}' '{b}' without '{b}' '{a}'; or call it QUADOBJ")
        both = [(a, b) for a, b in given if a != b and (b, a) in given]
        if both and section == "QUADOBJ":
            a, b = both[0]
            raise self._error(f"QUADOBJ has '{a}' '{b}' in both triangles; or call it QMATRIX")
        self.hessian |= given | {(b, a): given[a, b] for a, b in lone}

    def _check_curvature(
        self, given: dict[tuple[str, str], float], column: str, other: str, value: float
    ) -> None:
        if (column, other) in given or (column, other) in self.hessian:
            raise self._error(f"column '{column}' is given a second Hessian entry")
        if not is_mirror_image(value, given.get((other, column), value)):
            raise self._error(f"the Hessian is not symmetric in '{column}' and '{other}'")
        if column == other:
            self.diagonal_lines[column] = self._line
        # A column with no linear term may first appear here.
        self._column(column)
        self._column(other)

    def _read_bounds(self) -> None:
        given: set[tuple[str, str]] = set()
        for kind, *fields in self._records("BOUNDS", 2, 3, 4):
            kind = kind.upper()
            # The set's name may be left out, and some writers put a value where none is needed.
            valued = kind in ("LO", "UP", "FX", "LI", "UI") or len(fields) == 3
            value = self._number(fields.pop(), infinite=True) if valued else 0.0
            column = fields[-1] if fields else ""
            if kind in _DISCRETE:
                raise self._discrete(column, _DISCRETE[kind])
            if kind not in _BOUND_SIDES:
                raise self._error(f"unknown bound type '{kind}'; {suggestion(kind, _BOUND_SIDES)}")
            if column not in self.columns:
                # A field is missing or out of place, so this is a set's name or a value.
                shifted = len(fields) == 2 and fields[0] in self.columns
                if shifted or not column or (len(fields) == 1 and "BOUNDS" in self._vectors):
                    raise self._error(f"column '{column}' is not in the COLUMNS section")
                self.only_bounded.append(column)
                self._column(column)
            if len(fields) == 2:
                self._one_vector("BOUNDS", fields[0])
            sides = {(column, side) for side in _BOUND_SIDES[kind]}
            if sides & given:
                raise self._error(f"column '{column}' is given the same bound a second time")
            given |= sides
            self.column_lines[column] = self._line
            self.bounds.append(Bound(kind, column, value))
        self._check_spelling(given)

    def _check_spelling(self, given: set[tuple[str, str]]) -> None:
        """Refuse a column that only BOUNDS names if its bound seems meant for a similar name."""
        idle = set(self.only_bounded)
        for name in self.only_bounded[:_MOST_SPELLINGS_CHECKED]:
            sides = [side for side in "lu" if (name, side) in given]
            stem = _DIGITS.sub("0", name)
            # x13 beside x12 is no misspelling.
            candidates = {
                other.casefold(): other
                for other in self.columns
                if other not in idle
                and not any((other, side) in given for side in sides)
                and _DIGITS.sub("0", other) != stem
            }
            if near := get_close_matches(name.casefold(), candidates, n=1, cutoff=0.75):
                self._line = self.column_lines[name]
                raise self._error(
                    f"column '{name}' is not in the COLUMNS section; did you mean "
                    f"'{candidates[near[0]]}'? If not, list it there with a cost of 0"
                )
