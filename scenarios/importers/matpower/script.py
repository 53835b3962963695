"""Follow a case file's statements, in order, to the tables that they leave."""

import re
from collections.abc import Container
from pathlib import Path

from cpgd.scenarios.files.errors import InputError

from .columns import INDEX_FUNCTIONS
from .expressions import evaluate, scalar, subscripts
from .matlab import Statement, statements
from .workspace import Refused, Table, TableRow, Workspace

_UNSUPPORTED = {
    "A": "extra linear constraints",
    "N": "extra costs",
    "if": "interface flow limits",
    "reserves": "reserve requirements",
    "softlims": "soft limits",
    "storage": "storage units",
    "switch": "switches",
    "branchdc": "DC grids",
    "dcbranch": "DC grids",
}
# What a version 1 function returns, by the number of its outputs.
_OUTPUTS = {
    4: ("baseMVA", "bus", "gen", "branch"),
    5: ("baseMVA", "bus", "gen", "branch", "gencost"),
    6: ("baseMVA", "bus", "gen", "branch", "areas", "gencost"),
}
_FUNCTION = re.compile(r"function\b\s*(\[[^\]]*\]|\w+)\s*=")
_HARMLESS = re.compile(r"(end|endfunction|clc|clear|clear all)$")
_CONTROL_FLOW = re.compile(r"(if|for|parfor|while|switch|try)\b")
_TARGET = re.compile(r"\[.*\]|\w+\s*([.({].*)?")
_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)([eEdD][+-]?\d+)?|[Ii]nf|NaN|nan)", re.ASCII)
_LIST_WORK = 10  # a number in a table's lists counts as this many in an array
_SAVE_AGAIN = "load the case in MATPOWER and write it out with savecase"
_ONLY_ASSIGNMENTS = "only assignments of arithmetic are supported"


def run_script(path: Path, text: str, fields: Container[str]) -> Workspace:
    """Compute the given fields of the case, refusing whatever else could change the problem."""
    script = _Script(path, fields)
    for statement in statements(path, text):
        code = statement.text
        function = _FUNCTION.match(code)
        # A function that follows the case's own is a helper, which nothing here calls.
        if code == "return" or (function and script.workspace.tables):
            break
        try:
            if function:
                script.name_outputs(function[1].strip("[]").replace(",", " ").split())
            else:
                script.run(statement)
        except Refused as cause:
            raise script.error(
                statement.line,
                f"the MATLAB statement '{code[:50]}' cannot be run: {cause}. "
                f"Correct it, or {_SAVE_AGAIN}",
            ) from None
    return script.workspace


class _Script:
    def __init__(self, path: Path, fields: Container[str]) -> None:
        self.workspace = Workspace()
        self._path = path
        self._fields = fields

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self._path}, line {line}: {cause}")

    def name_outputs(self, names: list[str]) -> None:
        """Take the function's outputs: a struct, or in version 1 the matrices by their order."""
        if len(names) == 1:
            self.workspace.struct = names[0]
            return
        if len(names) not in _OUTPUTS or len(set(names)) < len(names):
            raise Refused(f"a case returns one struct, or [{', '.join(_OUTPUTS[6])}]")
        fields = zip(names, _OUTPUTS[len(names)], strict=True)
        self.workspace.outputs = {name: field for name, field in fields if field in self._fields}
        self.workspace.version = 1

    def run(self, statement: Statement) -> None:
        code = statement.text
        if _HARMLESS.match(code):
            return
        if code.removesuffix("()") == "define_constants":
            for names in INDEX_FUNCTIONS.values():
                self.workspace.variables |= {name: scalar(x) for name, x in names.items()}
            return
        target, assigns, value = (part.strip() for part in code.partition("="))
        # In a call such as eval('x = 1'), the = assigns nothing that can be seen from here.
        in_call = target.count("(") != target.count(")")
        if not assigns or in_call or _CONTROL_FLOW.match(code) or not _TARGET.fullmatch(target):
            raise Refused(_ONLY_ASSIGNMENTS)
        if self.workspace.outputs:
            self._assign_output(statement, target, value)
        else:
            self._assign_struct(statement, target, value)

    def _assign_struct(self, statement: Statement, target: str, value: str) -> None:
        """Run an assignment of a function that returns one struct."""
        struct = self.workspace.struct
        use = re.search(rf"(?<![\w.]){struct}\b(?:\.(\w+))?", target)
        if not use:
            self._set_variables(target, value, statement.line)
            return
        field = use[1]  # None where the struct as a whole is assigned
        if field in _UNSUPPORTED and value.strip("[]; \t"):
            cause = f"{_UNSUPPORTED[field]} ({struct}.{field}) are not supported"
            raise self.error(statement.line, cause)
        if field == "version" and target == use[0]:
            number = value.strip(" \t'\"")
            if number not in ("1", "2"):
                cause = f"version {number[:40]} cases are not supported; {_SAVE_AGAIN}"
                raise self.error(statement.line, cause)
            self.workspace.version = int(number)
        elif field in (None, "version") or use.start() > 0:
            raise Refused(_ONLY_ASSIGNMENTS)
        elif field in self._fields:
            self._set_field(statement, field, target[use.end() :], value)

    def _assign_output(self, statement: Statement, target: str, value: str) -> None:
        """Run an assignment of a function that returns separate matrices."""
        outputs = self.workspace.outputs
        names = re.findall(r"\w+", target)
        if target.startswith("[") and outputs.keys() & names:
            raise Refused(_ONLY_ASSIGNMENTS)
        if names and names[0] in outputs:
            self._set_field(statement, outputs[names[0]], target.removeprefix(names[0]), value)
        else:
            self._set_variables(target, value, statement.line)

    def _set_field(self, statement: Statement, field: str, part: str, value: str) -> None:
        """Assign a whole field, or the `part` of it that subscripts name."""
        if part:
            rows, columns = subscripts(part, field, self.workspace)
            self.workspace.write(field, rows, columns, evaluate(value, self.workspace))
        else:
            self.workspace.tables[field] = self._table(statement, value)

    def _set_variables(self, target: str, value: str, line: int) -> None:
        """Assign ordinary variables. One that cannot be computed holds the reason, as text."""
        variables = self.workspace.variables
        names = re.findall(r"\w+|~", target)
        if not target.startswith("["):  # any further words are fields or subscripts
            names = names[:1]
        plain = re.fullmatch(r"\[[\w\s,~]*\]|\w+", target)
        numbers = INDEX_FUNCTIONS.get(value.removesuffix("()"))
        if plain and numbers:
            if len(names) > len(numbers):
                raise Refused(f"{value} gives only {len(numbers)} values")
            variables.update(zip(names, map(scalar, numbers.values()), strict=False))
            return
        try:
            if not plain or len(names) != 1:
                raise Refused(_ONLY_ASSIGNMENTS)
            variables[names[0]] = evaluate(value, self.workspace)
        except Refused as cause:
            # Files keep notes and names in variables, so only a use of one is refused.
            why = str(cause).rpartition(", where ")[2]
            for name in names:
                variables[name] = f"'{name[:40]}' comes from line {line}, where {why}"

    def _table(self, statement: Statement, value: str) -> Table:
        """Return the value of a field, as a table whose rows know their lines."""
        if not value.startswith("["):
            matrix = evaluate(value, self.workspace)
            self.workspace.spend(_LIST_WORK * matrix.size)
            return Table(
                statement.line, [TableRow(statement.line, row) for row in matrix.tolist() if row]
            )
        texts = [text for _, text in statement.rows]
        texts[0] = texts[0].partition("=")[2].strip().removeprefix("[")
        texts[-1] = texts[-1].strip().removesuffix("]")
        rows = [
            TableRow(line, row)
            for (line, _), text in zip(statement.rows, texts, strict=True)
            for row in self._rows(line, text)
            if row
        ]
        return Table(statement.line, rows)

    def _rows(self, line: int, text: str) -> list[list[float]]:
        """Return the row that a line of a literal holds, or the rows of the matrices in it."""
        cells = text.replace(",", " ").replace("\u2212", "-").split()
        odd = next((cell for cell in cells if not _NUMBER.fullmatch(cell)), None)
        if odd is None:
            return [[float(cell.lower().replace("d", "e")) for cell in cells]]
        try:
            matrix = evaluate(f"[{text}]", self.workspace)
            self.workspace.spend(_LIST_WORK * (len(matrix) - 1) * matrix.shape[1])
        except Refused as cause:
            raise self.error(line, f"'{odd[:40]}' is not a number: {cause}") from None
        return list(matrix.tolist())
