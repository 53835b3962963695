"""Terms or sets of one row each, gathered by their shapes and converted together."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cache
from itertools import chain, groupby
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cpgd.agents.batch import MERGE_BELOW, Batch, Parameter, joined
from cpgd.agents.objectives import TERMS
from cpgd.agents.sets import SETS
from cpgd.comm.arrays import Floats
from cpgd.scenarios.files.errors import InputError
from cpgd.scenarios.format.inputs.shapes import axis_sizes, fitted, per_item
from cpgd.scenarios.format.problem import rules
from cpgd.scenarios.syntax.document import Place
from cpgd.scenarios.syntax.values import all_allowed

Block = TypeVar("Block")
Plain = TypeVar("Plain")
# An entry's type, and the name and the shape of each parameter that it gives.
Layout = tuple[str, tuple[tuple[str, tuple[int, ...]], ...]]

FEWEST = 4  # blocks in a row that are worth taking together
LISTS = (list, np.ndarray)
# From YAML's spelling to Python's.
_INFINITIES: dict[Any, Any] = {".inf": "inf", "-.inf": "-inf", "+.inf": "inf"}


def runs(
    blocks: Sequence[Block], as_plain: Callable[[Block], Plain | None]
) -> Iterator[tuple[list[Block], list[Plain]]]:
    """Split the blocks into runs of plain ones and runs of others.

    With each run comes what `as_plain` made of its blocks. That list is empty if the blocks are
    not plain, or too few to be taken together.
    """
    if len(blocks) < FEWEST:
        yield list(blocks), []
        return
    pairs = ((block, as_plain(block)) for block in blocks)
    for _, group in groupby(pairs, key=lambda pair: pair[1] is None):
        run = list(group)
        made = [plain for _, plain in run if plain is not None]
        if len(made) < FEWEST:
            made = []
        yield [block for block, _ in run], made


@cache
def _parameters(kind: str, term: bool) -> dict[str, Parameter]:
    return (TERMS if term else SETS)[kind].parameters


@cache
def _has_plain_keys(kind: str, keys: tuple[str, ...], extra: tuple[str, ...], term: bool) -> bool:
    """Tell whether the kind is built in, and the keys are its own, in their usual spelling."""
    registry = TERMS if term else SETS
    if kind not in registry or registry[kind].user_code:
        return False
    parameters = _parameters(kind, term)
    needed = {name for name, parameter in parameters.items() if rules.is_required(parameter)}
    return needed <= set(keys) <= {"type", *parameters, *extra}


def layout(entry: Any, extra: tuple[str, ...] = (), *, term: bool) -> Layout | None:
    """Return an entry's type and the shapes of its parameters, if they are all written out."""
    kind = entry.get("type") if isinstance(entry, dict) else None
    if not isinstance(kind, str):
        return None
    if not _has_plain_keys(kind, tuple(entry), extra, term):
        return None
    shapes: list[tuple[str, tuple[int, ...]]] = []
    for name in _parameters(kind, term):
        if name not in entry:
            continue
        value = entry[name]
        if isinstance(value, str | float | int):
            shapes.append((name, ()))
        elif not isinstance(value, LISTS) or not 0 < len(value) < MERGE_BELOW:
            return None
        elif isinstance(value[0], LISTS):
            shapes.append((name, (len(value), len(value[0]))))
        else:
            shapes.append((name, (len(value),)))
    return str(kind), tuple(shapes)


class _Alike(NamedTuple):
    """Entries with one layout, one number of components and one number of members."""

    entries: list[dict[str, Any]]
    components: list[Sequence[int]]
    labels: list[int]


class Rows:
    """Gathers entries, each of which is to be one row of a batch."""

    def __init__(self, *, term: bool) -> None:
        self._term = term
        self._alike: dict[tuple[Layout, int, int], _Alike] = {}

    def add(
        self, entry: dict[str, Any], layout: Layout, index: Sequence[int], members: int, label: int
    ) -> None:
        """Take an entry over the components in `index`. Labels must rise."""
        key = layout, len(index), members
        alike = self._alike.get(key)
        if alike is None:
            alike = self._alike[key] = _Alike([], [], [])
        alike.entries.append(entry)
        alike.components.append(index)
        alike.labels.append(label)

    def batches(self, place: Place) -> list[Batch] | None:
        """Return batches that merge as those of the single rows would.

        Return None if some parameter is not plain numbers in a shape that fits.
        """
        by_signature: dict[Hashable, list[Batch]] = {}
        for (layout, size, members), alike in self._alike.items():
            try:
                batch = self._batch(alike, layout, size, members, place)
            except (ValueError, InputError):
                return None
            by_signature.setdefault(batch.signature(), []).append(batch)
        pieces: list[Batch] = []
        for whole in map(joined, by_signature.values()):
            in_order = whole.take(np.argsort(whole.label))
            pieces += in_order.pieces(MERGE_BELOW - 1)
        return pieces

    def _batch(self, alike: _Alike, layout: Layout, size: int, members: int, place: Place) -> Batch:
        kind, given = layout
        shapes = dict(given)
        sizes = axis_sizes(size, members)
        rows = np.arange(len(alike.entries))
        params = {}
        for name, parameter in _parameters(kind, self._term).items():
            if name in shapes:
                values = _numbers([entry[name] for entry in alike.entries], shapes[name], parameter)
            elif parameter.default is not None:
                values = np.full(len(rows), parameter.default, float)
            else:
                continue
            params[name] = fitted(per_item(values), rows, parameter, sizes, place)
        return Batch(
            kind, np.array(alike.components, np.intp), np.array(alike.labels), params, members
        )


def _numbers(values: list[Any], shape: tuple[int, ...], parameter: Parameter) -> Floats:
    """Convert one parameter of many entries in one pass, or raise ValueError."""
    for length in shape:
        if not all(isinstance(value, LISTS) and len(value) == length for value in values):
            raise ValueError("the rows differ in length")
        values = list(chain.from_iterable(values))
    if np.ndarray in set(map(type, values)):
        raise ValueError("there are too many axes")
    try:
        spelled: Iterator[Any] = map(_INFINITIES.get, values, values)
        array = np.fromiter(map(float, spelled), np.float64, len(values))
    except (TypeError, OverflowError):
        raise ValueError("a value is no number") from None
    if not all_allowed(array, infinite=parameter.infinite):
        raise ValueError("a value is not finite")
    return array.reshape(-1, *shape)
