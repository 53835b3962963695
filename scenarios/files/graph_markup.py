"""The nodes and edges that a GraphML or GML file lists.

networkx's readers are not used: they turn the id 007 into 7, refuse GML files with parallel
edges or repeated labels, expand XML entities, and do not say on which line a node is wrong.
"""

import html
import re
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from .errors import InputError

_GML_TOKEN = re.compile(r'#.*|"[^"]*"|[^\s\[\]"]+|[\[\]"\n]')
_GML_KEY = re.compile(r"[^\W\d][\w.-]*")
_GML_INTEGER = re.compile(r"[+-]?[0-9]{1,200}(\.0*)?")
_GML_ENTITY = re.compile(r"&#?\w{1,12};")


@dataclass(slots=True)
class Node:
    """A node as the file gives it; what is missing is empty."""

    id: str
    label: str
    line: int


@dataclass(slots=True)
class Edge:
    """An edge by the ids of its ends, which are empty if they are missing."""

    source: str
    target: str
    line: int


@dataclass
class Listing:
    """A file's nodes and edges, not yet checked."""

    nodes: list[Node] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)
    directed: bool = False  # whether the file gives any edge a direction
    numbers: dict[str, str] = field(default_factory=dict)  # ids such as 007, and their plain form


def read_graphml(path: Path, text: str) -> Listing:
    """List the nodes and edges of a GraphML document."""
    return _GraphML(path, text).listing


class _GraphML:
    """Handlers that fill a listing while expat parses."""

    def __init__(self, path: Path, text: str) -> None:
        self.listing = Listing()
        self._path = path
        self._open: list[str] = []
        self._open_nodes: list[Node] = []
        self._label_keys = {"label"}
        self._label_depth = 0
        self._label_parts: list[str] = []
        self._attributed: set[str] = set()  # the nodes whose label is an attribute's
        self._graphs = 0
        self._directed_by_default = False
        # XML forbids blank lines above its declaration, but pasting adds them.
        body = text.lstrip()
        self._skipped = text.count("\n", 0, len(text) - len(body))
        parser = expat.ParserCreate()
        self._parser = parser
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._characters
        parser.EntityDeclHandler = self._entity
        try:
            parser.Parse(body, True)
        except expat.ExpatError as error:
            raise self._error(f"not valid XML: {expat.ErrorString(error.code)}") from None

    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._skipped

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._path}, line {self._line()}: {cause}")

    def _entity(self, *_: object) -> None:
        raise self._error("XML entity declarations are not allowed; write the text in place")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        parent = self._open[-1] if self._open else None
        self._open.append(tag)

        def get(key: str) -> str:
            return attributes.get(key, "").strip()

        match parent, tag:
            case None, _ if tag != "graphml":
                raise self._error(f"not GraphML: the document is a <{tag}>")
            case "graphml", "key" if get("attr.name").lower() == "label":
                self._label_keys.add(get("id"))
            case "graphml", "graph":
                self._graphs += 1
                self._directed_by_default = get("edgedefault") == "directed"
                if self._graphs > 1:
                    raise self._error("a second graph; keep one graph in the file")
            case "graph", "node":
                self._open_nodes.append(Node(get("id"), "", self._line()))
                self.listing.nodes.append(self._open_nodes[-1])
            case "graph", "edge":
                self.listing.edges.append(Edge(get("source"), get("target"), self._line()))
                own = get("directed").lower()
                self.listing.directed |= own in ("true", "1") if own else self._directed_by_default
            case "graph", "hyperedge":
                raise self._error("hyperedges are not read; list the edges between their nodes")
            case "node", "data" if get("key") in self._label_keys and self._open_nodes:
                self._label_depth = len(self._open)
            # This is where yEd keeps the text that it shows.
            case _, "NodeLabel" if self._open_nodes and not self._open_nodes[-1].label:
                self._label_depth = len(self._open)

    def _end(self, _: str) -> None:
        if len(self._open) == self._label_depth:
            self._label_depth = 0
            self._end_label()
        if self._open[-2:] == ["graph", "node"]:
            self._open_nodes.pop()
        self._open.pop()

    def _characters(self, text: str) -> None:
        if len(self._open) == self._label_depth:
            self._label_parts.append(text)

    def _end_label(self) -> None:
        """Keep a node's first `label` attribute or, failing that, the first text that yEd shows."""
        node = self._open_nodes[-1]
        label = "".join(self._label_parts).strip()
        self._label_parts.clear()
        if label and node.id not in self._attributed:
            node.label = label
            if self._open[-2] == "node":
                self._attributed.add(node.id)


@dataclass(slots=True)
class _Block:
    """A GML list `name [ key value ... ]`, and the line on which it opens."""

    name: str
    line: int
    values: dict[str, str]


def read_gml(path: Path, text: str) -> Listing:
    """List the nodes and edges of a GML document."""
    listing = Listing()
    blocks: list[_Block] = []  # those that are open, with the outermost first
    key = None  # whose value comes next
    line = 1
    graphs = 0

    def error(cause: str) -> InputError:
        return InputError(f"{path}, line {line}: {cause}")

    for match in _GML_TOKEN.finditer(text):
        token = match[0]
        if token == "\n":
            line += 1
        elif token[0] == "#":
            continue
        elif token == '"':
            raise error("a quote opens here and never closes")
        elif key is None and token == "]" and blocks:
            closed = blocks.pop()
            _list_block(listing, closed, outer=blocks)
        elif key is None:
            if not _GML_KEY.fullmatch(token):
                raise error(f"not valid GML: expected a key, found '{token[:40]}'")
            key = token.lower()
        elif token == "]":
            raise error(f"not valid GML: '{key}' has no value")
        elif token == "[":
            if key == "graph" and not blocks:
                graphs += 1
            if graphs > 1:
                raise error("a second graph; keep one graph in the file")
            blocks.append(_Block(key, line, {}))
            key = None
        else:
            if blocks:
                value = _GML_ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"'))
                blocks[-1].values[key] = value.strip()
                if key in ("id", "source", "target") and _GML_INTEGER.fullmatch(token):
                    plain = str(int(token.partition(".")[0]))
                    if plain != token:
                        listing.numbers[token] = plain
            line += token.count("\n")
            key = None
    if blocks:
        line = blocks[-1].line
        raise error(f"'{blocks[-1].name} [' never closes; is the file cut short?")
    return listing


def _list_block(listing: Listing, block: _Block, outer: list[_Block]) -> None:
    """Take what a closed block says, if it is the graph, or a node or an edge directly in it."""
    values = block.values
    if block.name == "graph" and not outer:
        listing.directed = values.get("directed", "").lower() in ("1", "true")
    if len(outer) != 1 or outer[0].name != "graph":
        return
    if block.name == "node":
        listing.nodes.append(Node(values.get("id", ""), values.get("label", ""), block.line))
    elif block.name == "edge":
        listing.edges.append(Edge(values.get("source", ""), values.get("target", ""), block.line))
