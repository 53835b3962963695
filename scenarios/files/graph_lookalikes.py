"""Graph formats that are not read, told apart from the edge lists that they would pass for."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .cells import MAX_CELL, Cells
from .errors import InputError

IF_EDGES = "if each line is an edge, head the two columns `source` and `target`"
_FIX = "save the network as GraphML, GML or an edge list"

_SUFFIXES = {
    "adjacency list": ".adjlist .adj",
    "DIMACS": ".dimacs .col .clq",
    "DOT": ".dot .gv",
    "GDF": ".gdf",
    "GEXF": ".gexf",
    "graph6": ".g6 .s6 .d6",
    "JSON": ".json .cyjs",
    "LEDA": ".gw .lgr",
    "LGL": ".lgl",
    "METIS": ".metis .chaco",
    "Pajek": ".net .paj",
    "SIF": ".sif",
    "TGF": ".tgf",
    "Tulip": ".tlp",
    "UCINET DL": ".dl",
    "VNA": ".vna",
}
# How each format's first line begins, below any comments.
_OPENINGS = {
    "DIMACS": r"(c([ \t].*)?\n\s*)*+p[ \t]+"
    r"((edges?|col|sp|max|min|asn|tw)[ \t]+\d+[ \t]+\d+|\w+[ \t]+\d+[ \t]+\d+\s*\n[aecn][ \t]+\d)",
    "DOT": r"(/\*[\s\S]*?\*/\s*)?(strict\s+)?(di)?graph(\s+(\w+|\".*\"))?\s*\{(?!['}])",
    "GDF": r"nodedef>",
    "JSON": r"\{\s*\"|\[\s*[\[{]",
    "LEDA": r"LEDA\.GRAPH",
    "Pajek": r"\*(vertices|network|edges|arcs)\b",
    "SteinLib": r"33D32945 STP",
    "TNTP": r"<NUMBER OF ",
    "TSPLIB": r"NAME ?:.*\n(.*\n){0,9}DIMENSION ?:",
    "Tulip": r"\(tlp\b",
    "UCINET DL": r"dl([\s,]+(n[mrc]?|format)[ \t]*=|[ \t]*\n)",
    "VNA": r"\*(node|tie) data",
}
_COMMENTS = re.compile(r"(\s*(#|%|//).*)*+\s*")
_MATRIX_MARKET = re.compile(r"\s*%+MatrixMarket\s+\w+\s+(\w+)", re.IGNORECASE)
_SIZES = re.compile(r"(\d{1,9})[ \t]+(\d{1,9})\b(?:[ \t]+([01]{1,3})(?:[ \t]+(\d{1,3}))?\b)?.*\n")
_METIS_LINE = re.compile(r"(?m)^[^%\n].*|^$")  # any but a comment
_TGF_DIVIDER = re.compile(r"\n#[ \t]*\n")
_RELATIONS = ["pp", "pd", "pr", "rc", "cr", "gl", "pm", "mp", "-", "--", "->", "<->", "=>", "→"]
_COLUMNS_CHECKED = 32


def refuse_other_formats(path: Path, suffix: str, text: str) -> None:
    """Refuse a file whose suffix or first lines belong to another format."""
    for name, suffixes in _SUFFIXES.items():
        if suffix in suffixes.split():
            raise InputError(f"{path}: {name} files ({suffix}) are not read; {_FIX}")
    comments = _COMMENTS.match(text)
    start = comments.end() if comments else 0
    line = text.count("\n", 0, start) + 1
    place = f"{path}, line {line}"
    for name, opening in _OPENINGS.items():
        if re.compile(opening, re.IGNORECASE).match(text, start):
            raise InputError(f"{place}: {name} files are not read; {_FIX}")
    sizes = _SIZES.match(text, start)
    if banner := _MATRIX_MARKET.match(text):
        if banner[1].lower() != "coordinate" or not sizes or sizes[1] != sizes[2]:
            raise InputError(
                f"{place}: a Matrix Market file must be a square `coordinate` matrix; {_FIX}"
            )
    elif sizes and _is_metis(sizes, text):
        raise InputError(f"{place}: {_resembles('a METIS file')}")
    elif _is_tgf(text, start):
        raise InputError(f"{place}: {_resembles('a TGF file')}")


def refuse_other_rows(cells: Cells, ends: NDArray[np.str_]) -> None:
    """Refuse rows without a header whose further columns show that they are not edges."""
    widths = cells.widths()
    if _is_matrix(cells, widths):
        raise cells.error(0, _resembles("an adjacency matrix"))
    if _is_sif(cells, ends, widths):
        raise cells.error(0, _resembles("a SIF file (node, relation, nodes)"))
    if _is_adjacency_list(cells, ends, widths):
        raise cells.error(int(np.argmax(widths > 2)), _resembles("an adjacency list"))


def _resembles(what: str) -> str:
    return f"this looks like {what}, which is not read; {_FIX}, or {IF_EDGES}"


def _is_metis(sizes: re.Match[str], text: str) -> bool:
    """Tell whether line i below the sizes lists the neighbors of node i, and they list it."""
    nodes = int(sizes[1])
    edges = int(sizes[2])
    if not 1 < nodes <= text.count("\n", sizes.end()) + 1:
        return False
    has_size, has_weights, has_edge_weights = map(int, (sizes[3] or "").zfill(3))
    skipped = has_size + has_weights * int(sizes[4] or 1)
    arcs: set[tuple[str, str]] = set()
    for node, line in enumerate(_METIS_LINE.finditer(text, sizes.end()), 1):
        neighbors = line[0].split()[skipped :: 1 + has_edge_weights]
        arcs.update((str(node), other) for other in neighbors)
        if neighbors and (node > nodes or len(arcs) > 2 * edges or str(node) in neighbors):
            return False
    return 0 < len(arcs) == 2 * edges and all((b, a) in arcs for a, b in arcs)


def _is_tgf(text: str, start: int) -> bool:
    """Tell whether a lone # divides a list of labeled nodes from edges between them."""
    divider = _TGF_DIVIDER.search(text, start)
    if not divider:
        return False
    nodes = _words_by_line(text[start : divider.start()])
    ids = {words[0] for words in nodes}
    if len(ids) < len(nodes) or any(not ids.isdisjoint(words[1:2]) for words in nodes):
        return False
    edges = [words[:2] for words in _words_by_line(text[divider.end() :])]
    return bool(edges) and all(map(ids.issuperset, edges))


def _words_by_line(text: str) -> list[list[str]]:
    return [line.split() for line in text.split("\n") if line.strip()]


def _is_matrix(cells: Cells, widths: NDArray[np.int32]) -> bool:
    """Tell whether the table is square, and has a zero diagonal or only zeros and ones."""
    size = len(cells)
    if size <= 2 or (widths != size).any():
        return False
    zero = re.compile(r"0(\.0*(e\+0+)?)?")
    if all(zero.fullmatch(cells.text(i)[i]) for i in range(size)):
        return True
    return all(np.isin(cells.text(i), ["0", "1"]).all() for i in range(size))


def _is_sif(cells: Cells, ends: NDArray[np.str_], widths: NDArray[np.int32]) -> bool:
    """Tell whether the second column holds relations, and the third the nodes."""
    full = widths > 2
    if (widths == 2).any() or not full.any() or cells.sizes(2).max() > MAX_CELL:
        return False
    sources = ends[:, 0]
    middle = ends[full, 1]
    if np.strings.isdigit(middle).any() or np.isin(middle, sources).any():
        return False
    targets = cells.text(2)[full]
    if np.isin(middle, _RELATIONS).all():
        return True
    # A weight may equal a node's number, but a word is seldom a node's name by chance.
    words = np.strings.isalpha(targets.astype("U1"))
    if words.all() and np.isin(targets, sources).any():
        return True
    chained = np.isin(targets[targets != sources[full]], sources).any()
    few = len(np.unique(middle)) < len(np.unique(targets))
    return bool(few and (words.all() or chained))


def _is_adjacency_list(cells: Cells, ends: NDArray[np.str_], widths: NDArray[np.int32]) -> bool:
    """Tell whether each row is another node, followed by its neighbors."""
    heads = ends[:, 0]
    if np.strings.endswith(heads, ":").all():
        return True
    if widths.max() <= 2 or len(cells) < 2:
        return False
    ragged = widths.min() < widths.max()
    columns = range(1, min(int(widths.max()), _COLUMNS_CHECKED))
    if any(cells.sizes(column).max() > MAX_CELL for column in columns):
        return False
    # With rows of one length, only a list that gives each edge both ways stands out.
    if not ragged:
        back = heads == ends[0, 1]
        if not any((cells.text(column)[back] == heads[0]).any() for column in columns):
            return False
    if len(np.unique(heads)) < len(heads):
        return False
    table = np.column_stack([heads, *map(cells.text, columns)])
    ordered = np.sort(table, axis=1)
    repeated_in_row = (ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] != "")
    if repeated_in_row.any():
        return False
    further = table[:, 2:][table[:, 2:] != ""]
    if not ragged:
        if not np.isin(further, heads).all():
            return False
        arcs = {(row[0], other) for row in table.tolist() for other in row[1:]}
        return widths[0] > _COLUMNS_CHECKED or all((b, a) in arcs for a, b in arcs)
    if np.isin(further, ends).all():
        return True
    # A leaf is named only once, but it continues the numbering.
    names = set(table.ravel().tolist()) - {""}
    return any(names == set(map(str, range(first, first + len(names)))) for first in (0, 1))
