"""Find the user's own modules that some code imports, without running any of them."""

import ast
import importlib.util
import inspect
import os
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from importlib.machinery import all_suffixes
from pathlib import Path
from typing import NamedTuple

LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


class Import(NamedTuple):
    module: str  # dotted; its last part may turn out to be an attribute
    level: int = 0  # the dots before a relative import
    bound: str = ""  # the name that it defines


def is_own(file: str) -> bool:
    """Tell a user's file from one of Python or of an installed library."""
    path = Path(file)
    standard = path.is_relative_to(sysconfig.get_path("stdlib"))
    return not (standard or LIBRARY_FOLDERS & set(path.parts)) and os.path.isfile(file)


def with_imports(files: Iterable[str]) -> set[str]:
    """Return the files, and the user's files that they import, directly or through others."""
    found: set[str] = set()
    waiting = list(files)
    while waiting:
        file = os.path.realpath(waiting.pop())
        if file not in found:
            found.add(file)
            for statement in imports_in(file):
                waiting += own_files(statement, os.path.dirname(file))
    return found


def imports_in(file: str) -> Sequence[Import]:
    """List a file's imports, wherever they stand: also in a function, or under a condition."""
    try:
        return _parsed(Path(file).read_bytes()) if file.endswith(".py") else ()
    except (OSError, SyntaxError, ValueError):  # whoever imports it is told
        return ()


@lru_cache(maxsize=256)
def _parsed(source: bytes) -> Sequence[Import]:
    found = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            for alias in node.names:
                found.append(Import(alias.name, 0, alias.asname or alias.name.split(".")[0]))
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                dotted = f"{node.module}.{alias.name}" if node.module else alias.name
                found.append(Import(dotted, node.level, alias.asname or alias.name))
        elif isinstance(node, ast.Call) and node.args and isinstance(node.args[0], ast.Constant):
            function = getattr(node.func, "attr", None) or getattr(node.func, "id", None)
            if function in ("import_module", "__import__"):
                name = str(node.args[0].value)
                found.append(Import(name.lstrip("."), len(name) - len(name.lstrip("."))))
    return found


def own_files(statement: Import, folder: str) -> list[str]:
    """Return the user's files that an import in this folder runs: packages, then the module."""
    parts = statement.module.split(".")
    if statement.level:
        package = os.path.normpath(os.path.join(folder, *[os.pardir] * (statement.level - 1)))
        files = [os.path.join(package, "__init__.py"), *_below([package], parts)]
    elif parts[0] in ("cpgd", "__main__"):
        files = []
    else:
        files = list(_from_the_top(parts, folder))
    return list(filter(is_own, files))


def _from_the_top(parts: list[str], folder: str) -> Iterator[str]:
    """Yield the files of an absolute import. If Python does not find it, look in the folder."""
    spec = None
    with suppress(ImportError, ValueError):
        spec = importlib.util.find_spec(parts[0])
    if spec is None:
        yield from _below([folder], parts)
        return
    if spec.has_location and spec.origin:
        yield spec.origin
    yield from _below(list(spec.submodule_search_locations or ()), parts[1:])


def _below(folders: list[str], parts: list[str]) -> Iterator[str]:
    """Yield the file of each part of a dotted name, starting from these folders."""
    for part in parts:
        folders = [os.path.join(folder, part) for folder in folders]
        stems = [stem for folder in folders for stem in (os.path.join(folder, "__init__"), folder)]
        candidates = (stem + suffix for stem in stems for suffix in all_suffixes())
        file = next(filter(os.path.isfile, candidates), None)
        if file:
            yield file


def loaded_from(files: set[str]) -> dict[str, str]:
    """Return the file of each imported module that came from one of these, by the module's name."""
    names = {os.path.basename(file) for file in files}
    found = {}
    for name, module in list(sys.modules.items()):
        file = inspect.getattr_static(module, "__file__", None)  # which wakes no lazy module
        if isinstance(file, str) and os.path.basename(file) in names:
            found[name] = os.path.realpath(file)
    return {name: file for name, file in found.items() if file in files and name != "__main__"}
