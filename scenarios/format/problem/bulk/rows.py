"""Terms or sets of one row each, gathered by their shapes and converted together."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cache
from itertools import chain, groupby
from typing import Any, TypeVar

import numpy as np

from cpgd.agents.batch import MERGE_BELOW, Batch, Parameter, joined
from cpgd.agents.objectives import TERMS
from cpgd.agents.sets import SETS
from cpgd.comm.arrays import Floats
from cpgd.scenarios.format.inputs.parameters import fitted, per_item
from cpgd.scenarios.syntax.document import Place

B = TypeVar("B")
P = TypeVar("P")

FEWEST = 4  # blocks in a row that are worth taking together
LISTS = (list, np.ndarray)
_INFINITIES: dict[Any, Any] = {".inf": "inf", "-.inf": "-inf", "+.inf": "inf"}


def runs(blocks: Sequence[B], plain: Callable[[B], P | None]) -> Iterator[tuple[list[B], list[P]]]:
    """Yield runs of blocks, each with what `plain` made of them, or else with an empty list."""
    if len(blocks) < FEWEST:
        yield list(blocks), []
        return
    for _, run in groupby(((block, plain(block)) for block in blocks), lambda p: p[1] is None):
        pairs = list(run)
        made = [reading for _, reading in pairs if reading is not None]
        yield [block for block, _ in pairs], made if len(made) >= FEWEST else []


@cache
def _parameters(kind: str, term: bool) -> dict[str, Parameter]:
    return (TERMS if term else SETS)[kind].parameters


@cache
def _takes(kind: str, keys: tuple[str, ...], extra: tuple[str, ...], term: bool) -> bool:
    registry = TERMS if term else SETS
    if kind not in registry or registry[kind].user_code:
        return False
    parameters = _parameters(kind, term)
    needed = {name for name, p in parameters.items() if p.default is None and not p.optional}
    return needed <= set(keys) <= {"type", *parameters, *extra}


def layout(entry: Any, extra: tuple[str, ...] = (), *, term: bool) -> Hashable | None:
    """Return an entry's type and the shapes of its parameters, if they are all written out."""
    if not isinstance(entry, dict) or not isinstance(kind := entry.get("type"), str):
        return None
    if not _takes(kind, tuple(entry), extra, term):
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


class Rows:
    def __init__(self, *, term: bool) -> None:
        self._term = term
        self._alike: dict[Any, list[tuple[dict[str, Any], Sequence[int], int]]] = {}

    def add(
        self, entry: dict[str, Any], form: Hashable, index: Sequence[int], members: int, label: int
    ) -> None:
        """Take an entry and its `layout`. Labels must rise."""
        self._alike.setdefault((form, len(index), members), []).append((entry, index, label))

    def batches(self, place: Place) -> list[Batch]:
        """Return batches that merge as those of the single rows would, or raise ValueError."""
        alike: dict[Hashable, list[Batch]] = {}
        for ((kind, shapes), size, members), rows in self._alike.items():
            entries, index, labels = zip(*rows, strict=True)
            sizes, given, params = {"k": size, "n": members, "d": size // members}, dict(shapes), {}
            for name, parameter in _parameters(kind, self._term).items():
                if name in given:
                    values = _numbers([entry[name] for entry in entries], given[name], parameter)
                elif parameter.default is not None:
                    values = np.full(len(rows), parameter.default, float)
                else:
                    continue
                each = np.arange(len(rows))
                params[name] = fitted(per_item(values), each, parameter, sizes, place)
            batch = Batch(kind, np.array(index, np.intp), np.array(labels), params, members)
            alike.setdefault(batch.signature(), []).append(batch)
        whole = (batch.take(np.argsort(batch.label)) for batch in map(joined, alike.values()))
        return [piece for batch in whole for piece in batch.pieces(MERGE_BELOW - 1)]


def _numbers(values: list[Any], shape: tuple[int, ...], parameter: Parameter) -> Floats:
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
    if not (~np.isnan(array) if parameter.infinite else np.isfinite(array)).all():
        raise ValueError("a value is not finite")
    return array.reshape(-1, *shape)
