"""A numeric parameter, in any of its forms, for the agents or the groups of one block."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cpgd.agents.batch import Parameter
from cpgd.agents.sparse import Sparse
from cpgd.comm import draws
from cpgd.comm.arrays import Floats, Ints, Keys, Texts, offsets_of
from cpgd.scenarios.files.errors import InputError
from cpgd.scenarios.files.twins import near_twins, twins_warning
from cpgd.scenarios.syntax.document import Mistakes, Place, folded
from cpgd.scenarios.syntax.schema import ParameterFileSpec, Text
from cpgd.scenarios.syntax.sources import Sources, cited
from cpgd.scenarios.syntax.values import (
    converted,
    is_list,
    keyed,
    listed,
    numbers,
    shown,
    sized,
    structure,
)

from .matrices import is_sparse, read_sparse
from .roster import Roster

if TYPE_CHECKING:
    from cpgd.scenarios.files.tables import Table

FORMS = ("each", "uniform", "normal", "file")
AXES = {"k": "component", "d": "component of a member", "n": "member", "r": "row of A"}
AXES |= {"p": "piece"}


class Items:
    """The agents or the groups that a block's parameters are for."""

    def __init__(self, noun: str, names: Texts, seed: int, salt: str, sources: Sources) -> None:
        self.noun, self.names, self.sources = noun, names, sources
        self._seed, self._salt = seed, salt

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def roster(self) -> Roster:
        return Roster(self.names)

    def require_many(self, place: Place) -> None:
        """Explain a failure to find a value for each, where `members` made just one group."""
        if len(self) == 1 and not self.names[0]:
            raise place.error("this gives a value per group, and `members` is one; write a list")

    def keys(self, purpose: str) -> Keys:
        return draws.mix(self._seed, self._salt, purpose, draws.text_keys(self.names))


class Values(NamedTuple):
    """`take(rows, shape)` has a row for each of the items, or one for all. Only a random draw
    needs the shape. Items with different `kinds` have values of different shapes."""

    take: Callable[[Ints, tuple[int, ...]], Any]
    kinds: Ints | None = None


def shared(value: Any) -> Values:
    return Values(lambda rows, shape: value[None])


def per_item(values: Any) -> Values:
    return Values(lambda rows, shape: values[rows])


def form_of(value: Any) -> str | None:
    keys = {folded(key) for key in value} if isinstance(value, Mapping) else set()
    return next((form for form in FORMS if form in keys), None)


def read_values(value: Any, place: Place, parameter: Parameter, items: Items) -> Values:
    if is_sparse(value):
        return shared(np.array(_matrix(value, place, parameter, items), object))
    if not isinstance(value, Mapping):
        return shared(numbers(value, place, infinite=parameter.infinite))
    form = form_of(value)
    if form == "file" or any(folded(key) in ("column", "key") for key in value):
        return _from_file(structure(ParameterFileSpec, value, place), place, parameter, items)
    mistakes = Mistakes()
    entries = keyed(value, place, FORMS, mistakes)
    mistakes.report()
    if form is None or len(entries) != 1 or form not in entries:
        raise place.error("give exactly one of " + ", ".join(FORMS))
    if form == "each":
        return _each(entries[form], place / form, parameter, items)
    return _random(form, entries[form], place / form, items)


def _matrix(value: Any, place: Place, parameter: Parameter, items: Items) -> Sparse:
    if not parameter.sparse:
        raise place.error("only the matrices A and P may be sparse")
    return read_sparse(value, place, items.sources)


def one_each(value: Any, place: Place, items: Items) -> None:
    if not is_list(value) or len(value) != len(items):
        items.require_many(place)
        given = f"{len(value):,}" if is_list(value) else shown(value)
        raise place.error(f"expected {len(items):,} values, one for each {items.noun}, not {given}")


def _each(value: Any, place: Place, parameter: Parameter, items: Items) -> Values:
    one_each(value, place, items)
    if isinstance(value, list) and any(map(is_sparse, value)):
        return _each_sparse(value, place, parameter, items)
    try:
        return per_item(numbers(value, place, infinite=parameter.infinite))
    except InputError:  # perhaps only because the items differ in size
        arrays = [numbers(v, at, infinite=parameter.infinite) for v, at in listed(value, place)]
    return _ragged(arrays)


def _ragged(arrays: list[Any]) -> Values:
    """Arrays of one shape go together. A sparse matrix goes alone."""
    shapes: dict[Any, int] = {}
    kinds = [
        shapes.setdefault(a.item() if a.dtype == object else a.shape, len(shapes)) for a in arrays
    ]
    return Values(lambda rows, shape: np.stack([arrays[row] for row in rows]), np.array(kinds))


def _each_sparse(value: Any, place: Place, parameter: Parameter, items: Items) -> Values:
    return _ragged(
        [
            np.array(_matrix(item, at, parameter, items), object)
            if is_sparse(item)
            else numbers(item, at)
            for item, at in listed(value, place)
        ]
    )


def _random(form: str, value: Any, place: Place, items: Items) -> Values:
    pair = numbers(value, place)
    if pair.shape != (2,) or pair[1] < (pair[0] if form == "uniform" else 0):
        wanted = "[low, high], with low ≤ high" if form == "uniform" else "[mean, sd], with sd ≥ 0"
        raise place.error(f"expected {wanted}")
    if np.abs(pair).max() > 1e300:
        raise place.error("the numbers are too large to compute with")
    # The block's position is left out, so that an agent keeps its draws when blocks change.
    path = place.keys[2:] if isinstance(place.keys[1], int) else place.keys[1:]
    keys = items.keys(".".join(map(folded, path)))

    def take(rows: Ints, shape: tuple[int, ...]) -> Floats:
        cells = draws.mix(keys[rows, None], np.arange(int(np.prod(shape)))).reshape(-1, *shape)
        if form == "uniform":
            return np.asarray(pair[0] + (pair[1] - pair[0]) * draws.uniform(cells))
        return np.asarray(pair[0] + pair[1] * draws.normal(cells))

    return Values(take)


def _from_file(spec: ParameterFileSpec, place: Place, parameter: Parameter, items: Items) -> Values:
    if spec.file.casefold().endswith(".npy"):
        values = read_npy(spec, place, items.sources)
        if spec.shared:
            return shared(numbers(values, place, infinite=parameter.infinite))
        return _each(values, place, parameter, items)
    if spec.shared and (spec.key or spec.column is None):
        raise place.error("`shared` takes a CSV file's `column`, and no `key`")
    columns = [converted(name, Text, at) for name, at in listed(spec.column, place / "column")]
    if not columns:
        raise place.error("the key 'column' is missing")
    table = items.sources.table(spec, place, columns + ([spec.key] if spec.key else []))
    with cited(place):
        read = [table.numbers(column, infinite=parameter.infinite) for column in columns]
        keys = table.text(spec.key) if spec.key else None
    values = np.stack(read, axis=1) if is_list(spec.column) else read[0]
    if spec.shared:
        return shared(values)
    if keys is None:
        if len(values) != len(items):
            raise place.error(
                f"{table.path} has {len(values):,} rows for {len(items):,} {items.noun}"
                f"{'s' * (len(items) > 1)}; if the rows are one value for all, such as a time "
                f"series, add `shared: true`; to match rows by name, add `key: COLUMN`"
            )
        return per_item(values)
    if np.array_equal(keys, items.names):
        return per_item(values)

    item = items.roster.find(keys)
    order = np.argsort(item, kind="stable")[np.count_nonzero(item < 0) :]
    counts = np.bincount(item[order], minlength=len(items))
    firsts = offsets_of(counts)
    if not counts.all():
        items.require_many(place)
        name = items.names[np.argmin(counts)]
        raise place.error(f"{table.path} has no row for {items.noun} '{name}' in '{spec.key}'")
    if (item < 0).any():
        _warn_of_twin_keys(table, keys, order[firsts[:-1]], np.flatnonzero(item < 0), items)
    if counts.max() == 1:
        return per_item(values[order])
    if not parameter.shapes[0].startswith(("r", "n", "p")):
        again = int(order[firsts[np.argmax(counts > 1)] + 1])
        cause = f"{table.path}, line {table.line(again)}: the key '{keys[again]}' is repeated"
        raise place.error(cause)
    return Values(
        lambda rows, shape: values[order[firsts[rows, None] + np.arange(counts[rows[0]])]], counts
    )


def _warn_of_twin_keys(table: "Table", keys: Texts, used: Ints, unused: Ints, items: Items) -> None:
    """Warn of rows that are left out although their key is nearly an item's name.

    `used` has the first row of each item, and `unused` all the rows of no item.
    """
    strays = keys[unused]
    is_first = Roster(strays).find(strays) == np.arange(len(strays))
    rows = np.append(used, unused[is_first])
    names = keys[rows]
    twins = [each for each in near_twins(names) if each[0] < len(used) <= each[-1]]
    if twins:
        effect = f"only the rows that spell the {items.noun}'s name exactly are used"
        items.sources.warnings.append(
            twins_warning(table.path, effect, names, twins, lambda at: table.line(rows[at]))
        )


def read_npy(spec: ParameterFileSpec, place: Place, sources: Sources) -> Any:
    if spec.column is not None or spec.key or spec.encoding or spec.decimal:
        raise place.error("a .npy file has one row for each, in order; give no key but 'file'")
    path = sources.path(spec.file, place)
    try:
        values = np.lib.format.open_memmap(path, mode="r")
        if values.dtype.kind not in "biuf":
            raise ValueError(f"it holds {values.dtype}")
    except (OSError, ValueError, EOFError) as error:
        raise place.error(f"{path} is not an array of numbers: {error}") from None
    return values


def fitted(
    values: Values, rows: Ints, parameter: Parameter, sizes: dict[str, int], place: Place
) -> Floats:
    """Give the values one of the parameter's shapes. The first with r or p adds it to `sizes`."""
    natural = tuple(sizes.get(axis, 1) for axis in parameter.shapes[0])
    array: Floats = values.take(rows, natural)
    count, given, size = len(array), array.shape[1:], sizes["k"]
    if array.dtype == object:
        given = array[0].shape
        if given[1] != size or (given[0] != size and "kk" in parameter.shapes):
            cause = f"expected {size} columns, one for each component, not {sized(given)}"
            raise place.error(f"wrong shape: {cause}")
        sizes["r"] = given[0]
        return array[:1]
    for axes in parameter.shapes:
        if axes == "rk" and array.size:
            if given[-1:] == (size,) and len(given) <= 2:
                array = array.reshape(count, -1, size)
            elif given == () or (size == 1 and len(given) == 1):
                array = np.repeat(array.reshape(count, -1, 1), size, axis=2)
            else:
                continue
            sizes["r"] = array.shape[1]
            return array
        if axes == "p" and len(given) == 1 and array.size:
            sizes.setdefault("p", given[0])
        shape = tuple(sizes.get(axis, 1) for axis in axes)
        if given == shape or (given == (1,) and shape == ()):
            return array.reshape(count, *shape)
        if given == () and len(shape) == 1:
            return np.repeat(array[:, None], shape[0], axis=1)
        if axes == "k" and given == (sizes["d"],):
            return np.tile(array, sizes["n"])
    wanted = {
        "": "one number",
        "kk": f"a {size} × {size} matrix",
        "rk": f"rows of {sized((size,))}, one for each component",
    } | {axis: f"{sized((sizes.get(axis, 1),))}, one for each {AXES[axis]}" for axis in AXES}
    hint = "; for one value each, write {each: [...]}" if count == 1 < len(rows) in given else ""
    options = ", or ".join(wanted[axes] for axes in parameter.shapes)
    raise place.error(f"wrong shape: expected {options}, not {sized(given)}{hint}")
