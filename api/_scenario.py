"""Scenarios from Python."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from cpgd.scenarios.files.errors import InputError
from cpgd.scenarios.format.model import read_model
from cpgd.scenarios.syntax import library
from cpgd.scenarios.syntax.document import Document, Keys, Place
from cpgd.scenarios.syntax.from_python import copied

if TYPE_CHECKING:
    from cpgd.scenarios.importers.cvxpy_model.conversion import Conversion

Block = Mapping[str, Any]


class Scenario:
    """A validated scenario. The arguments are the file's keys, and raise `InputError` likewise.

    Numbers and lists may be numpy arrays, `ids` may be a range, and `network` a networkx graph.
    """

    _cvxpy: "Conversion | None" = None  # that it came from,
    _values: Mapping[int, Any] = {}  # at these values of the Parameters

    def __init__(
        self,
        *,
        agents: Sequence[Block],
        constraints: Sequence[Block] = (),
        costs: Sequence[Block] | None = None,
        network: Any = None,
        cliques: Literal["declared", "maximal"] = "declared",
        method: str | Block | None = None,
        stop: Block | None = None,
        links: Block | None = None,
        record: Block | None = None,
        seed: int = 0,
        name: str = "scenario",
        negated: bool = False,
        areas: Any = None,
    ) -> None:
        data = {"name": name, "seed": seed, "agents": agents, "constraints": constraints}
        data |= {"network": network, "cliques": cliques, "method": method, "stop": stop}
        data |= {"links": links, "record": record, "costs": costs, "negated": negated or None}
        data["areas"] = areas
        blank = Document(None, "Scenario", Path.cwd())
        self._adopt(replace(blank, data=copied(data, blank.root, network)))

    def _adopt(self, document: Document) -> "Scenario":
        model = read_model(document)
        self._document, self._name, self._agents = document, model.name, model.problem.agents
        # A user's code may have changed by the time of a run, in ways that no file shows.
        self._source = document if model.sources.code or model.settings.factory else model
        return self

    def updated(self, changes: Mapping[str, Any]) -> "Scenario":
        """Return a copy with dotted keys set, as `--set` does. None removes a key."""
        with in_users_words(self._cvxpy):
            new = Scenario._of(changed(self._document, changes)[0])
        new._cvxpy, new._values = self._cvxpy, self._values
        return new

    @staticmethod
    def _of(document: Document) -> "Scenario":
        return Scenario.__new__(Scenario)._adopt(document)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_cvxpy"}

    def __repr__(self) -> str:
        return f"<Scenario {self._name!r} with {self._agents:,} agents>"


@contextmanager
def in_users_words(conversion: "Conversion | None") -> Iterator[None]:
    """Make errors about a scenario that came from CVXPY name the model's own expressions."""
    try:
        yield
    except InputError as error:
        if conversion is None or (message := conversion.reworded(str(error))) == str(error):
            raise
        raise InputError(message) from None


def load(source: str | Path) -> Scenario:
    """Read a scenario file, or a bundled scenario by its name."""
    return Scenario._of(Document.read(library.locate(source)))


def changed(document: Document, changes: Mapping[str, Any]) -> tuple[Document, list[Keys]]:
    """Return the new document, and the keys at which it differs."""
    if not (isinstance(changes, Mapping) and all(isinstance(key, str) for key in changes)):
        raise InputError('changes are a mapping from dotted keys, as in {"stop.tolerance": 1e-4}')
    touched = []
    for key, value in changes.items():
        origin = f"the change to {key}"
        touched.append(keys := document.keys_of(key, value, origin)[0])
        place = Place(Document(None, origin, document.folder), keys)
        document = document.with_value(key, copied(value, place, changes.get("network")), origin)
    return document, touched
