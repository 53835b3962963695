"""The files that a scenario names: each read once, and remembered for the result folder."""

import hashlib
import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cpgd.scenarios.files.errors import InputError

from .document import Keys, Place
from .schema import FileSpec

if TYPE_CHECKING:
    from cpgd.scenarios.files.tables import Table

SMALL_FILE = 2**16  # bytes


def digest(source: Path | bytes) -> str:
    with source.open("rb") if isinstance(source, Path) else io.BytesIO(source) as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _table(
    path: Path,
    encoding: str | None,
    decimal: str | None,
    wanted: Sequence[str],
    content: str | None,
) -> "Table":
    """`content` is the file's digest, by which a remembered table is known to be current."""
    from cpgd.scenarios.files.tables import read_table

    return read_table(path, wanted, encoding=encoding, decimal=decimal)


# A study or a loop of updates builds a small scenario many times over.
_remembered_table = lru_cache(maxsize=32)(_table)


class Sources:
    def __init__(self) -> None:
        self.data: dict[Keys, Path] = {}  # by the place of the `file` key
        self.code: dict[Keys, tuple[Path, str]] = {}  # by the place of the `factory` key
        self.made: dict[Keys, tuple[str, bytes]] = {}  # files that stand for a value once stored
        self.digests: dict[Path, str] = {}  # of the data, from just before it was read
        self.entries: dict[Keys, Any] | None = None  # terms and sets, if they are to be amended
        self.warnings: list[str] = []  # about what the files hold
        self._tables: dict[tuple[Path, str | None, str | None], Table] = {}

    def with_entries(self, entries: dict[Keys, Any]) -> "Sources":
        other = copy(self)
        other.entries = entries
        return other

    @staticmethod
    def locate(name: str, place: Place) -> Path:
        # Whoever sets a key of a bundled scenario has their files in the working directory.
        folders = [place.document.folder] + [Path.cwd()] * bool(place.override)
        for folder, spelling in product(folders, (name, name.replace("\\", "/"))):
            path = folder / spelling
            try:
                if path.is_file():
                    return path
            except (OSError, ValueError):
                break
        raise place.error(f"there is no file '{name}' (paths start at {place.document.folder})")

    def path(self, name: str, place: Place) -> Path:
        """Find the file of the mapping at `place`."""
        self.data[(*place.keys, "file")] = path = self.locate(name, place / "file")
        if path not in self.digests:
            with suppress(OSError):  # the reader says what is wrong
                self.digests[path] = digest(path)
        return path

    def unchanged(self) -> bool:
        """Tell whether every data file still holds what was read."""
        try:
            return all(digest(path) == self.digests.get(path) for path in set(self.data.values()))
        except OSError:
            return False

    def table(self, spec: FileSpec, place: Place, wanted: Sequence[str]) -> "Table":
        key = self.path(spec.file, place), spec.encoding, spec.decimal
        if key not in self._tables or not all(map(self._tables[key].has, wanted)):
            content = self.digests.get(key[0])
            small = content and key[0].stat().st_size < SMALL_FILE
            with cited(place):
                read = _remembered_table if small else _table
                self._tables[key] = read(*key, tuple(wanted), content)
        return self._tables[key]

    def forget_tables(self) -> None:
        self._tables.clear()


@contextmanager
def cited(place: Place) -> Iterator[None]:
    """Add to a data file's error where the scenario asked for the file."""
    try:
        yield
    except InputError as error:
        raise place.error(str(error)) from None
