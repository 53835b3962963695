"""Imports go one way, keys are packed in one place, and the checks of that can fail."""

import ast
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from conftest import ROOT

PARTS = ("agents", "comm", "runner", "scenarios")
# import-linter compares siblings. This also sees a circle through a folder's __init__.py.
MODULES_IN_ORDER = """
import graphlib, grimp
graph = grimp.build_graph("cpgd", cache_dir=None)
imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
# grimp does not see the extension module, and takes its import for one of the folder itself.
imports["cpgd.agents.compiled"].discard("cpgd.agents.compiled")
graphlib.TopologicalSorter(imports).prepare()
"""


def complaints(module=None, line=""):
    """Return what the checks say of a copy of the source, with a line added to one module."""
    shutil.copytree(ROOT / "api", "cpgd")
    for part in PARTS:
        shutil.copytree(ROOT / part, Path("cpgd", part))
    if module:
        with Path("cpgd", module).open("a", encoding="utf-8") as file:
            file.write(line + "\n")
    linter = Path(sys.executable).with_name("lint-imports")
    commands = [
        [linter, "--no-cache", "--config", ROOT / "pyproject.toml"],
        [sys.executable, "-c", MODULES_IN_ORDER],
    ]
    options = {"capture_output": True, "text": True, "env": os.environ | {"PYTHONPATH": "."}}
    done = [subprocess.run(command, timeout=100, **options) for command in commands]
    return "".join(each.stdout + each.stderr for each in done if each.returncode)


def test_the_source_has_no_circle():
    assert complaints() == ""


@pytest.mark.parametrize(
    ("module", "line", "complaint"),
    [
        ("comm/arrays.py", "from .transport import exchange", "within a folder BROKEN"),
        ("runner/store/atomic.py", "import cpgd.runner.engine.stop_request", "layout BROKEN"),
        ("agents/sets/base.py", "from . import SETS", "CycleError"),
    ],
)
def test_a_new_circle_is_caught(module, line, complaint):
    assert complaint in complaints(module, line)


def test_every_folder_of_modules_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {path.parent for part in PARTS for path in (ROOT / part).rglob("*.py")}
    assert {".".join(["cpgd", *f.relative_to(ROOT).parts]) for f in folders} | {"cpgd"} == {*listed}


def lines_that_pack_by_hand(source):
    """Find shifts by 32 bits, and the numbers 2³² and 2³² − 1. Comments and texts do not count."""
    lines = set()
    for node in ast.walk(ast.parse(source)):
        match node:
            case (
                ast.BinOp(op=ast.LShift() | ast.RShift() | ast.Pow(), right=ast.Constant(32))
                | ast.AugAssign(op=ast.LShift() | ast.RShift(), value=ast.Constant(32))
                | ast.Constant(0xFFFFFFFF | 0x100000000)
            ):
                lines.add(node.lineno)
    return sorted(lines)


def test_keys_are_packed_only_by_the_module_for_that():
    modules = [path for part in ("api", *PARTS) for path in (ROOT / part).rglob("*.py")]
    modules.remove(ROOT / "comm/keys.py")
    found = [
        f"{path.relative_to(ROOT)}:{line}"
        for path in modules
        for line in lines_that_pack_by_hand(path.read_text(encoding="utf-8"))
    ]
    assert not found, f"use pack and unpack of cpgd.comm.keys in {', '.join(found)}"


@pytest.mark.parametrize(
    "line", ["a << 32 | b", "key>>32", "key <<= 32", "key & 0xffff_ffff", "divmod(key, 2**32)"]
)
def test_a_key_packed_by_hand_is_caught(line):
    assert lines_that_pack_by_hand(f"size = 32 << 3  # not << 32\n{line}") == [2]
