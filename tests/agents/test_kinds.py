"""Modules ask a kind for its properties, and know none by its name."""

import ast
import subprocess
import sys

import pytest
from conftest import ROOT

from cpgd.agents.objectives import TERMS
from cpgd.agents.sets import SETS

NAMES = {*TERMS, *SETS, "intersection"}
PARTS = ("agents", "api", "comm", "runner", "scenarios")
# Importers write scenarios, so they name what they write.
EXEMPT = "scenarios/importers/"


def names_in(node):
    items = node.elts if isinstance(node, ast.Tuple | ast.List | ast.Set) else [node]
    return {item.value for item in items if isinstance(item, ast.Constant)} & NAMES


def is_a_kind(node):
    """Tell whether an expression reads `kind`, `x.kind` or `x["type"]`."""
    for inner in ast.walk(node):
        if "kind" in (getattr(inner, "attr", None), getattr(inner, "id", None)):
            return True
        if isinstance(inner, ast.Constant) and inner.value == "type":
            return True
    return False


def offending_lines(source):
    """Return the lines that compare a kind with a name, or that list only kinds' names."""
    lines = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            if any(map(is_a_kind, sides)) and any(map(names_in, sides)):
                lines.add(node.lineno)
        elif isinstance(node, ast.Match) and is_a_kind(node.subject):
            if any(names_in(inner) for case in node.cases for inner in ast.walk(case.pattern)):
                lines.add(node.lineno)
        elif len(names_in(node)) > 1 and len(names_in(node)) == len(node.elts):
            lines.add(node.lineno)
    return sorted(lines)


def test_no_module_knows_a_kind_by_its_name():
    paths = [path for part in PARTS for path in (ROOT / part).rglob("*.py")]
    assert paths
    found = []
    for path in paths:
        name = path.relative_to(ROOT).as_posix()
        if not name.startswith(EXEMPT):
            found += [f"{name}:{n}" for n in offending_lines(path.read_text(encoding="utf-8"))]
    assert found == []


@pytest.mark.parametrize(
    "source",
    [
        'batch.kind == "box"',
        '"python" != entry.kind',
        'kind not in ("linear", "other")',
        'entry["type"] == "linear"',
        'BOUNDED = {"ball", "simplex"}',
        'match batch.kind:\n    case "l1": pass',
    ],
)
def test_a_name_is_caught(source):
    assert offending_lines(source) == [1]


def test_asking_imports_no_other_kind():
    program = """
import sys
from cpgd.agents.batch import Batch
from cpgd.agents.kinds import kind_of
kind_of(Batch("box", None, None, {}))
print(*sorted(name for name in sys.modules if ".sets." in name or ".objectives." in name))
"""
    imported = subprocess.check_output([sys.executable, "-c", program], text=True, timeout=60)
    modules = {name.rpartition(".")[2] for name in imported.split()}
    assert modules == {"base", "weight_cache", "box"}
