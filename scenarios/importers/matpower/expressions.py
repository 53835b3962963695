"""MATLAB's arithmetic on real matrices, computed as it is parsed.

range   = sum [":" sum [":" sum]]
sum     = product {("+" | "-") product}
product = signed {("*" | "/" | ".*" | "./") signed}
signed  = {"+" | "-"} atom {("^" | ".^") {"+" | "-"} atom}
atom    = number | name | function "(" range ")" | struct "." field [subscripts]
        | "(" range ")" | "[" ranges in rows "]"
"""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cpgd.comm.arrays import Floats

from .workspace import Refused, Workspace

MAX_LENGTH = 10_000
MAX_DEPTH = 32

# In 1./x the point belongs to the operator.
_TOKEN = re.compile(
    r"(\s*)((?:[0-9]+(?:\.(?![*/^])[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?|\w+|\.[*/^]|\S)"
)
_NUMERAL = re.compile(r"\.?[0-9]")
_CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "deg2rad": np.radians,
    "rad2deg": np.degrees,
    "floor": np.floor,
    "ceil": np.ceil,
}


def evaluate(text: str, workspace: Workspace) -> Floats:
    """Return the value of an expression, as a matrix."""
    parser = _Parser(text, workspace)
    value = parser.range()
    parser.expect("")
    return value


def subscripts(text: str, field: str, workspace: Workspace) -> tuple[Floats, Floats]:
    """Return the rows and columns of a field that a text such as `(:, [3 4])` names."""
    parser = _Parser(text, workspace)
    chosen = parser.subscripts(field)
    parser.expect("")
    return chosen


def scalar(value: float) -> Floats:
    return np.full((1, 1), value, float)


class _Token(NamedTuple):
    space: str  # that comes before it
    text: str  # empty at the end of the expression


class _Parser:
    def __init__(self, text: str, workspace: Workspace) -> None:
        if len(text) > MAX_LENGTH:
            raise Refused(f"an expression may have {MAX_LENGTH:,} characters at most")
        self._workspace = workspace
        found = _TOKEN.findall(text.replace("\u2212", "-").strip())
        # A stack with the next token last. Two end marks let `_sum` look past the next one.
        self._tokens = [_Token("", ""), _Token("", "")]
        self._tokens += map(_Token._make, reversed(found))
        self._brackets: list[str] = []  # that are open
        self._ends: list[int] = []  # what `end` means in each subscript that is open

    def expect(self, token: str) -> None:
        if self._next != token:
            raise self._unexpected()
        self._take()

    def range(self) -> Floats:
        parts = [self._sum()]
        while self._next == ":" and len(parts) < 3:
            self._take()
            parts.append(self._sum())
        if len(parts) == 1:
            return parts[0]
        if not all(part.size == 1 and part.item().is_integer() for part in parts):
            raise Refused("a range takes whole numbers")
        step = parts[1].item() if len(parts) == 3 else 1.0
        return self._count(parts[0].item(), step, parts[-1].item())

    def subscripts(self, field: str) -> tuple[Floats, Floats]:
        height, width = self._workspace.table(field).shape
        self._open("(")
        rows = self._subscript(height)
        if self._next == ")":
            raise Refused("a subscript needs both a row and a column")
        self.expect(",")
        columns = self._subscript(width)
        self._close(")")
        return rows, columns

    @property
    def _next(self) -> str:
        return self._tokens[-1].text

    @property
    def _after_gap(self) -> bool:
        """Whether a space comes next where it may part two cells."""
        return bool(self._tokens[-1].space) and self._brackets[-1:] == ["["]

    def _take(self) -> str:
        return self._tokens.pop().text if self._next else ""

    def _unexpected(self) -> Refused:
        if not self._next:
            return Refused("the expression is cut short")
        return Refused(f"'{self._next[:40]}' is not expected there")

    def _open(self, bracket: str) -> None:
        self.expect(bracket)
        self._brackets.append(bracket)
        if len(self._brackets) > MAX_DEPTH:
            raise Refused(f"brackets may nest {MAX_DEPTH} deep at most")

    def _close(self, bracket: str) -> None:
        self.expect(bracket)
        self._brackets.pop()

    def _subscript(self, end: int) -> Floats:
        if self._next == ":":
            self._take()
            return self._count(1, 1, end)
        self._ends.append(end)
        value = self.range()
        self._ends.pop()
        return value

    def _count(self, first: float, step: float, last: float) -> Floats:
        """Return the row first:step:last."""
        count = max((last - first) / step + 1, 0) if step else 0
        self._workspace.spend(count)
        return first + step * np.arange(int(count), dtype=float)[None]

    def _sum(self) -> Floats:
        value = self._product()
        # [1 -2] has two cells, whereas [1 - 2] and [1-2] have one.
        while self._next in ("+", "-") and not (self._after_gap and not self._tokens[-2].space):
            value = self._operate(value, self._take(), self._product())
        return value

    def _product(self) -> Floats:
        value = self._signed(self._power)
        while self._next in ("*", "/", ".*", "./"):
            value = self._operate(value, self._take(), self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], Floats]) -> Floats:
        negative = False
        while self._next in ("+", "-"):
            negative ^= self._take() == "-"
        return self._call("-", np.negative, operand()) if negative else operand()

    def _power(self) -> Floats:
        value = self._atom()
        signed = False
        while self._next in ("^", ".^"):
            if signed:
                raise Refused("a power such as a^-b^c needs parentheses")
            operator = self._take()
            signed = self._next in ("+", "-")
            value = self._operate(value, operator, self._signed(self._atom))
        return value

    def _atom(self) -> Floats:
        if self._next == "(":
            return self._parenthesized()
        if self._next == "[":
            return self._matrix()
        if _NUMERAL.match(self._next):
            return scalar(float(self._take().lower().replace("d", "e")))
        if not self._next.isidentifier():
            raise self._unexpected()
        name = self._take()
        if name in self._workspace.outputs:
            return self._field(self._workspace.outputs[name])
        if name == self._workspace.struct:
            self.expect(".")
            return self._field(self._take())
        if name == "end" and self._ends:
            return scalar(self._ends[-1])
        if name in self._workspace.variables:
            value = self._workspace.variables[name]
            if isinstance(value, str):
                raise Refused(value)
            return value
        if name in _CONSTANTS:
            return scalar(_CONSTANTS[name])
        if name in _FUNCTIONS and not self._after_gap:
            return self._call(name, _FUNCTIONS[name], self._parenthesized())
        raise Refused(f"'{name[:40]}' is neither a variable nor a supported function")

    def _parenthesized(self) -> Floats:
        self._open("(")
        value = self.range()
        self._close(")")
        return value

    def _field(self, field: str) -> Floats:
        if self._next == "(" and not self._after_gap:
            return self._workspace.read(field, *self.subscripts(field))
        height, width = self._workspace.table(field).shape
        return self._workspace.read(field, self._count(1, 1, height), self._count(1, 1, width))

    def _matrix(self) -> Floats:
        self._open("[")
        rows: list[list[Floats]] = [[]]
        while self._next != "]":
            if self._next == ";":
                self._take()
                rows.append([])
                continue
            rows[-1].append(self.range())
            if self._next == ",":
                self._take()
            elif self._next not in (";", "]") and not self._after_gap:
                raise self._unexpected()
        self._close("]")
        self._workspace.spend(sum(cell.size for row in rows for cell in row))
        filled = [[cell for cell in row if cell.size] for row in rows]
        blocks = [row for row in filled if row]
        try:
            return np.block(blocks) if blocks else np.empty((0, 0))
        except ValueError:
            raise Refused("the parts of a matrix do not fit together") from None

    def _operate(self, left: Floats, operator: str, right: Floats) -> Floats:
        left_is_scalar = left.size == 1
        right_is_scalar = right.size == 1
        is_entrywise = {
            "*": left_is_scalar or right_is_scalar,
            "/": right_is_scalar,
            "^": left_is_scalar and right_is_scalar,
        }
        if not is_entrywise.get(operator, True):
            raise Refused(
                f"'{operator}' would be matrix algebra here; "
                f"write '.{operator}' to work entry by entry"
            )
        return self._call(operator, _OPERATORS[operator[-1]], left, right)

    def _call(self, name: str, function: Callable[..., Floats], *arguments: Floats) -> Floats:
        try:
            shape = np.broadcast_shapes(*(argument.shape for argument in arguments))
        except ValueError:
            raise Refused(f"the two sides of '{name}' differ in size") from None
        self._workspace.spend(math.prod(shape))
        try:
            with np.errstate(all="raise", under="ignore"):
                return function(*arguments)
        except FloatingPointError:
            raise Refused(f"'{name}' gives an infinite, undefined or complex result") from None
