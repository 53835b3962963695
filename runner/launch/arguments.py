"""Under a user's mpirun, every rank passes arguments. Compare them, and pair their classes.

Rank 0's scenario runs. Its algorithm, however, is each rank's own copy, with that rank's globals.
"""

import os
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cpgd.agents.factory import Code, Copies, Offer, Slot
from cpgd.agents.sparse import Sparse
from cpgd.comm.transport.world import World
from cpgd.runner.store.fingerprint import canonical
from cpgd.scenarios.files.errors import InputError
from cpgd.scenarios.syntax import library
from cpgd.scenarios.syntax.document import Document
from cpgd.scenarios.syntax.sources import digest

SMALL_FILE = 2**16  # bytes; only rank 0 reads a larger one


class Passed(NamedTuple):
    """The arguments of one call that must agree."""

    noun: str  # what a warning calls them
    source: object = None  # a document, or a file or a bundled name
    values: object = None  # any other arguments
    kind: str = "scenario"  # of a bundled name
    version_of: Callable[[Code], str] | None = None  # where a change to a class must be known


class _Summary(NamedTuple):
    """What a rank tells rank 0 of its arguments."""

    name: str | None  # of the file
    content: str | None  # the source's digest, if this rank has read it
    values: str  # their digest
    versions: dict[Slot, str]  # of its classes

    def agrees_with(self, other: "_Summary") -> bool:
        if self.content and other.content:
            return (self.content, self.values) == (other.content, other.values)
        return (self.name, self.values) == (other.name, other.values)


class Arguments:
    """The ranks' arguments to one call, or to all the calls of one Solver."""

    def __init__(self, world: World | None, warn: Callable[[str], None]) -> None:
        self._world, self._warn = world, warn
        self._copies = Copies()
        self._calls = 0

    def paired(self) -> AbstractContextManager[None]:
        """Within this, a class that rank 0 sends arrives as the receiver's own copy."""
        return self._copies.in_use()

    def compare(self, passed: Callable[[], Passed]) -> None:
        """All ranks make this call. Rank 0 alone warns, and alone raises what `passed` raises."""
        world = self._world
        if world is None or world.size == 1:
            return
        self._calls += 1
        if world.rank > 0:
            self._report(world, passed)
        else:
            self._compare_reports(world, passed)

    def _report(self, world: World, passed: Callable[[], Passed]) -> None:
        """Keep this rank's classes, and send rank 0 a summary."""
        try:
            summary, found = self._summarized(passed())
        except Exception:  # whatever it was, rank 0 waits to hear from this rank
            summary, found = _Summary(name="", content=None, values="invalid", versions={}), {}
        self._copies.own |= {slot: _as_code(each) for slot, each in found.items()}
        world.gather(summary)

    def _compare_reports(self, world: World, passed: Callable[[], Passed]) -> None:
        others: list[Any] = world.gather(None)[1:]
        given = passed()
        own, found = self._summarized(given)
        for slot, each in found.items():
            versions = [rank.versions[slot] for rank in others if rank and slot in rank.versions]
            self._copies.add(Offer(each, slot, len(versions) == len(others), versions))
        differing = []
        for rank, other in enumerate(others, 1):
            if other is None:  # it leaves the scenario to rank 0, and so has no class of its own
                if found:
                    differing.append(rank)
            elif own is None or not own.agrees_with(other):
                differing.append(rank)
        if differing:
            more = f" and {len(differing) - 1:,} more" if len(differing) > 1 else ""
            self._warn(
                f"the {given.noun} of rank {differing[0]}{more} differs from rank 0's, and only "
                f"rank 0's runs; give every rank the same one, or each its own `comm`"
            )

    def _summarized(self, passed: Passed) -> tuple[_Summary | None, dict[Slot, Any]]:
        """Return the summary, or None if nothing was passed, and the classes by their slots."""
        if passed.source is None and not passed.values:
            return None, {}
        found: dict[Slot, Any] = {}
        counts: Counter[str] = Counter()

        def reduced(value: Any) -> Any:
            if isinstance(value, Document):
                text = canonical(value.data, reduced)
                # The same relative path is another file in another folder.
                names_files = '"file":' in text.lower() or ".py:" in text
                return [text, os.path.realpath(value.folder) if names_files else None]
            if isinstance(value, Code) or (callable(value) and not hasattr(value, "__len__")):
                name = _as_code(value).full_name
                counts[name] += 1
                found[Slot(self._calls, name, counts[name])] = value
                return name
            return _plain(value)

        def digested(value: Any) -> str:
            try:
                return digest(canonical(value, reduced).encode())
            except (TypeError, ValueError, RecursionError):  # rank 0 says what is wrong with it
                return "invalid"

        source, name = passed.source, None
        if isinstance(source, str | os.PathLike):
            name, source = os.path.normpath(source), _small_document(source, passed.kind)
        content = None if source is None else digested(source)
        values = digested(passed.values)
        versions = {
            slot: passed.version_of(_as_code(each)) if passed.version_of else ""
            for slot, each in found.items()
        }
        return _Summary(name, content, values, versions), found


def _as_code(algorithm: Any) -> Code:
    return algorithm if isinstance(algorithm, Code) else Code(algorithm)


def _small_document(name: Any, kind: str) -> Document | None:
    with suppress(InputError, OSError):  # the file may be on rank 0's machine only
        path: Path = library.locate(name, kind)
        if path.is_file() and path.stat().st_size < SMALL_FILE:
            return Document.read(path)
    return None


def _plain(value: Any) -> Any:
    """Reduce a value that a caller may pass in an update. An iterator is left unread."""
    if isinstance(value, range | os.PathLike):
        return str(value)
    if hasattr(value, "edges") and hasattr(value, "nodes"):
        return sorted(map(str, value.edges()))
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tocsr"):
        return Sparse.of(value)
    if hasattr(value, "__array__"):
        return np.asarray(value)
    return type(value).__name__
