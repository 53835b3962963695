"""Networks given as one edge per line, separated by spaces or as CSV."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cpgd.comm.arrays import Ints, Texts

from .cells import MAX_CELL, Cells
from .errors import InputError
from .graph_lookalikes import IF_EDGES, refuse_other_rows
from .headers import DELIMITERS, Header, fold, possible_headers

_END_NAMES = [
    ("source", "target"),
    ("source", "destination"),
    ("source", "dest"),
    ("origin", "destination"),
    ("src", "dst"),
    ("src", "dest"),
    ("from", "to"),
    ("start", "end"),
    ("tail", "head"),
    ("fbus", "tbus"),
]
# These head columns too, but `u,v` or `node1,node2` may as well be an edge.
_DOUBTFUL_NAMES = [("1", "2"), ("a", "b"), ("i", "j"), ("u", "v")]
# These may go with the names above, as in from_bus, FromNodeId or agent 1.
_NOUNS = re.compile(r"node|agent|vertex|(?<!^[ft])bus|id")
_COMMENT_LINE = re.compile(r"^[ \t]*(#|%|//).*", re.MULTILINE)
_TRAILING_COMMENT = re.compile(r" #.*")
_NOT_TABBED = re.compile(r"^( *\S[^\t\n]*$| *\d+ +\d+\s)", re.MULTILINE)
_HEADER_FIX = "head the two columns `source` and `target`"
_LONE_COUNT = re.compile(r"\s*([0-9]{1,9})[ \t,;|]*(#.*)?\n(?=\s*\S)")
_COUNT = re.compile(r"0|[1-9][0-9]{0,8}")
_COUNTS_FIX = "if it holds counts, delete it or start it with #"
_MOST_NODES = 10**7
_WIDEST_HEADER = 32


class EdgeList(NamedTuple):
    nodes: Texts
    edges: Ints  # (m, 2), as indices into `nodes`


class _NamedEnds(NamedTuple):
    header: Header
    columns: tuple[int, int]  # of an edge's source and its target


def read_edge_list(path: Path, text: str, *, spreadsheet: bool) -> EdgeList:
    """Return the nodes in order of appearance, and the edges as indices into them.

    In a `spreadsheet`, spaces are more likely to be part of a name than to separate two.
    """
    if named := _named_ends(text):
        header = named.header
        cells = Cells(path, text[header.end :], header.delimiter, header.line + 1)
        return _index(cells, _columns(cells, named.columns))

    text = _COMMENT_LINE.sub("", text)
    # A number alone on the first line counts the nodes or the edges. Its line stays, empty.
    if lone := _LONE_COUNT.match(text):
        text = text[: lone.start(1)] + text[lone.end() - 1 :]
    header = _first_row(path, text, spreadsheet)
    delimiter = header.delimiter
    if delimiter == "\n":
        text = _TRAILING_COMMENT.sub("", re.sub(r"[ \t\xa0]{2,}|[\t\xa0]", " ", text))
        text = text.replace("\n ", "\n").lstrip(" ")
        delimiter = " "
    cells = Cells(path, text.split("\n", header.line - 1)[-1], delimiter, header.line)
    ends = np.column_stack([cells.text(0), cells.text(1)])
    if delimiter == " " and (found := _spaced_header(cells, ends)):
        cells.drop_first_row()
        return _index(cells, _columns(cells, found))

    size = None if lone else _counted_nodes(cells, ends)
    if size is not None:
        cells.drop_first_row()
        ends = ends[1:]
    nodes, edges = _index(cells, _unnamed_ends(cells, ends, spaced=delimiter == " "))
    if lone:
        count = int(lone[1])
        if count not in (len(nodes), len(edges)):
            line = text.count("\n", 0, lone.start(1)) + 1
            raise InputError(
                f"{path}, line {line}: expected an edge or a count, but {count} counts neither the "
                f"{len(nodes):,} nodes nor the {len(edges):,} edges below; {_COUNTS_FIX}"
            )
        size = len(nodes)
    if size is None:
        return EdgeList(nodes, edges)
    return _numbered(nodes, edges, size)


def heads_edges(text: str) -> bool:
    """Tell whether a table is about edges: it has no `id`, and it starts with their ends.

    `source` and `target` may stand anywhere, but `start` and `end` further right may be times.
    """
    named = _named_ends(text)
    if not named:
        return False
    names = [fold(name) for name in named.header.names]
    return "id" not in names and (max(named.columns) == 1 or {"source", "target"} <= set(names))


def _named_ends(text: str) -> _NamedEnds | None:
    """Return the header that names an edge's two ends, and their columns."""
    above: set[str] = set()
    for header in possible_headers(text):
        if header.commented:
            continue
        columns = _end_columns(header.names)
        # A flow network may have nodes named source and target, and an edge between them.
        if columns and above.isdisjoint(header.names[column] for column in columns):
            return _NamedEnds(header, columns)
        if len(header.names) > 1:
            above.update(header.names[:2])
    return None


def _spaced_header(cells: Cells, ends: Texts) -> tuple[int, int] | None:
    """Return the columns that the first row names as ends, unless those names are nodes."""
    if len(cells) < 2 or np.strings.isdigit(ends[0]).any() or np.isin(ends[0], ends[1:]).any():
        return None
    widths = cells.widths()
    # Names may hold spaces, as in `from node`, and then they do not line up with the columns.
    if widths[0] > min(widths[1:].max(), _WIDEST_HEADER):
        return None
    columns = range(widths[0])
    if any(cells.sizes(column).max() > MAX_CELL for column in columns):
        return None
    return _end_columns([str(cells.text(column)[0]) for column in columns])


def _columns(cells: Cells, columns: tuple[int, int]) -> Texts:
    """Return the names in the two columns of the edges' ends."""
    complete = cells.reaches(max(columns))
    if not complete.all():
        raise cells.error(int(np.argmin(complete)), "the row ends before the edge does")
    return np.column_stack([cells.text(column) for column in columns])


def _counted_nodes(cells: Cells, ends: Texts) -> int | None:
    """Return the number of nodes if the first row holds counts, and None if it is an edge."""
    if len(cells) < 2 or not all(map(_COUNT.fullmatch, ends[0])):
        return None
    widths = cells.widths()
    body = ends[1:]
    first = [str(cells.text(column)[0]) for column in range(min(widths[0], 3))]
    if widths[0] > 3 or not _COUNT.fullmatch(first[-1]):
        return None
    node_count, edge_count, *third = map(int, first)

    # There are two signs of counts: the row looks unlike the others, or its numbers fit them.
    named_by_words = not np.strings.isdigit(body).any()
    looks_different = named_by_words or bool((widths[1:] != widths[0]).all())
    is_matrix_size = third == [len(body)] and node_count == edge_count  # rows, columns, entries
    edges_fit = is_matrix_size or len(body) in (edge_count, 2 * edge_count)
    if not (edges_fit or looks_different):
        return None

    names = np.unique(body).tolist()
    numbers = [int(name) for name in names if name.isdecimal()]
    below = {(a, b) for a, b in body.tolist()}
    if not is_matrix_size and len(body) != edge_count:  # then each edge must be there both ways
        edges_fit = edges_fit and all((b, a) in below for a, b in below)

    def nodes_fit(count: int) -> bool:
        if len(names) == count > 2 and min(numbers, default=0) > max(node_count, edge_count):
            return True
        return len(names) <= count and max(numbers, default=0) <= count

    surely_no_edge = is_matrix_size or (looks_different and (named_by_words or not third))
    if nodes_fit(node_count) and edges_fit and surely_no_edge:
        return node_count
    if not named_by_words and not below.isdisjoint([(first[0], first[1]), (first[1], first[0])]):
        return None  # the edge is there anyway
    may_be_swapped = looks_different and node_count == len(body) > 1 and nodes_fit(edge_count)
    may_be_counts = nodes_fit(node_count) and (edges_fit or (looks_different and len(body) > 1))
    if may_be_swapped or may_be_counts:
        cause = f"cannot tell whether '{' '.join(first)}' is an edge or counts the nodes and edges"
        raise cells.error(0, f"{cause}; {_COUNTS_FIX}; {IF_EDGES}")
    return None


def _numbered(nodes: Texts, edges: Ints, size: int) -> EdgeList:
    """Put counted nodes in the order of their numbers, with those that have no edge."""
    if size > _MOST_NODES or not all(map(_COUNT.fullmatch, nodes.tolist())):
        return EdgeList(nodes, edges)
    numbers = nodes.astype(np.intp)
    start = min(int(numbers.min()), 1)
    if numbers.max() >= start + size:
        return EdgeList(nodes, edges)
    names = np.arange(start, start + size).astype(f"U{len(str(size))}")
    return EdgeList(names, numbers[edges] - start)


def _end_columns(names: list[str]) -> tuple[int, int] | None:
    """Return the columns that a header names as an edge's two ends."""
    keys = [_key(name) for name in names]
    for source, target in _END_NAMES:
        if keys.count(source) == keys.count(target) == 1:
            return keys.index(source), keys.index(target)
    return None


def _key(name: str) -> str:
    """Reduce a column's name to the word that tells an end, as `FromNodeId` to `from`."""
    return _NOUNS.sub("", re.sub(r"[ _.-]", "", fold(name)))


def _first_row(path: Path, text: str, spreadsheet: bool) -> Header:
    """Return the first row's reading; a newline as its delimiter stands for spaces."""
    headers = [header for header in possible_headers(text) if header.names]
    if not headers:
        raise InputError(f"{path}: the network has no nodes")
    readings = [header for header in headers if header.line == headers[0].line]
    # A comma may also be a weight's decimal mark, so the other delimiters come first.
    for header in sorted(readings, key=lambda header: header.delimiter == ","):
        if header.delimiter == "\t":
            spaced = not header.names[0] or _NOT_TABBED.search(text)
        else:
            spaced = re.search(r"\s", header.names[0])
        if header.delimiter in DELIMITERS and (spreadsheet or not spaced):
            return header
    return readings[-1]


def _unnamed_ends(cells: Cells, ends: Texts, *, spaced: bool) -> Texts:
    """Return the first two columns, without their first row if that is a header."""
    refuse_other_rows(cells, ends)
    lacking = (ends == "").any(axis=1)
    if lacking.any():
        cause = "expected an edge, as two node names; start a comment or title with #"
        raise cells.error(int(np.argmax(lacking)), cause)
    widths = cells.widths()
    if len(cells) <= 1 or np.isin(ends[0], ends[1:]).any() or np.strings.isdigit(ends[0]).any():
        return ends

    # The first row's names occur nowhere else: it is a header, or an edge on its own.
    names = ends[0].tolist()
    keys = tuple(map(_key, names))
    numbered = bool(np.strings.isdigit(ends[1:]).all())
    two_columns = widths[0] == widths[1] == 2 and not spaced
    if keys in _END_NAMES or (numbered and (two_columns or keys in _DOUBTFUL_NAMES)):
        cells.drop_first_row()
        return ends[1:]
    if spaced and not numbered:
        return ends
    raise cells.error(
        0,
        f"cannot tell whether '{names[0]}' and '{names[1]}' are a header or an edge; {_HEADER_FIX}",
    )


def _index(cells: Cells, ends: Texts) -> EdgeList:
    """Number the names. A row without a target gives a node and no edge."""
    if not len(ends):
        raise InputError(f"{cells.path}: the network has no nodes")
    if (ends[:, 0] == "").any():
        raise cells.error(int(np.argmax(ends[:, 0] == "")), "the edge has no source")
    lone = ends[:, 1] == ""
    ends[lone, 1] = ends[lone, 0]
    names, first, inverse = np.unique(ends.ravel(), return_index=True, return_inverse=True)
    order = np.argsort(first)
    number = np.argsort(order)  # of each name, by its first appearance
    return EdgeList(names[order], number[inverse].reshape(-1, 2))
