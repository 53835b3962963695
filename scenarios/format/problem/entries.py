"""One term or set as a scenario writes it, and the checked batches that it becomes."""

from collections.abc import Callable, Collection, Iterator
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np

from cpgd.agents.batch import Batch, Invalid, Kind, Parameter, flattened, merged
from cpgd.agents.kinds import kind_of, set_kind
from cpgd.agents.objectives import TERMS, build_term
from cpgd.agents.sets import SETS, build_set
from cpgd.comm import draws
from cpgd.comm.arrays import Ints, positions_by_key
from cpgd.scenarios.format.inputs.parameters import (
    Items,
    Values,
    fitted,
    form_of,
    one_each,
    per_item,
    read_values,
    shared,
)
from cpgd.scenarios.syntax.document import Mistakes, Place, folded_keys, key_in
from cpgd.scenarios.syntax.factory_args import typed
from cpgd.scenarios.syntax.schema import Text
from cpgd.scenarios.syntax.sources import Sources
from cpgd.scenarios.syntax.values import (
    choice,
    converted,
    is_list,
    keyed,
    listed,
    mapping,
    numbers,
    shown,
)

# A solver is asked about this many sets of a batch at most. The run itself meets the others.
SOLVED_AHEAD = 2000
LARGEST = 1e150  # of a term's parameters, which get squared


class Entry:
    def __init__(self, value: Any, place: Place, *, term: bool, extra: Collection[str]) -> None:
        """`extra` names the keys that may stand beside `type` and the parameters."""
        self.place, self.is_term = place, term
        registry = TERMS if term else SETS
        given = {"type": value} if isinstance(value, str) else mapping(value, place)
        mistakes = Mistakes()
        if given.get(key_in(given, "type")) is None:
            every = {name for kind in registry.values() for name in kind.parameters}
            keyed(given, place, ["type", "factory", "args", *extra, *sorted(every)], mistakes)
            mistakes.report()
            raise place.error("the key 'type' is missing; it is one of " + ", ".join(registry))
        self.kind = choice(given[key_in(given, "type")], place / "type", registry)
        self.kind_class: type[Kind] = registry[self.kind]
        self.parameters = self.kind_class.parameters
        own = ["factory", "args"] if self.kind_class.user_code else list(self.parameters)
        self.given = keyed(given, place, ["type", *own, *extra], mistakes)
        mistakes.report()
        self._values: dict[str, Values] = {}
        self._built: list[tuple[Ints, Ints, Ints, int, str]] = []
        self._full_rank: bool | None = None

    def read(self, items: Items, *, keep_sparse: bool = False) -> None:
        """Read the parameters, for the agents or groups that the entry is about.

        A small sparse matrix becomes dense, unless its pattern is to say who talks to whom.
        """
        self._items, self._keep_sparse = items, keep_sparse
        if items.sources.entries is not None:
            items.sources.entries[folded_keys(self.place.keys)] = self
        if self.kind_class.user_code:
            self._read_factory(items)
        mistakes = Mistakes()
        for name, parameter in self.parameters.items():
            value = self.given.get(name, parameter.default)
            with mistakes.collected():
                if value is not None:
                    self._values[name] = read_values(value, self.place / name, parameter, items)
                elif not parameter.optional:
                    raise self.place.error(f"'{self.kind}' needs the key '{name}'")
        mistakes.report()

    def _read_factory(self, items: Items) -> None:
        path, name = read_factory(self.given.get("factory"), self.place / "factory", items.sources)
        self._values["factory"] = shared(np.array(f"{path}:{name}", object))
        for key, value in mapping(self.given.get("args", {}), self.place / "args").items():
            at, form = self.place / "args" / key, form_of(value)
            if form == "each" and len(value) == 1:
                each = value[key_in(value, form)]
                one_each(each, at / form, items)
                values = per_item(_objects(listed(each, at / form)))
            elif form:
                values = read_values(value, at, Parameter(("r",)), items)
            else:
                values = shared(_objects([(value, at)]).reshape(()))
            self._values[f"args.{key}"] = values

    @property
    def kinds(self) -> list[Ints]:
        return [values.kinds for values in self._values.values() if values.kinds is not None]

    def batch(
        self, rows: Ints, index: Ints, labels: Ints, members: int, of: str = "stack"
    ) -> Batch:
        """Build the batch of some items whose parameters have the same shapes."""
        if self._items.sources.entries is not None:
            self._built.append((rows, index, labels, members, of))
        size = index.shape[1]
        sizes = {"k": size, "n": members, "d": size // members}
        if of != "stack":
            sizes |= {"k": sizes["d"], "n": 1}
        params = {
            name: fitted(values, rows, self.parameters[name], sizes, self.place / name)
            if name in self.parameters
            else values.take(rows, ())
            for name, values in self._values.items()
        }
        params = self.kind_class.cleaned(params)
        batch = Batch(self.kind, index, labels[rows], params, members, of=of)
        if (matrix := batch.sparse) and matrix.small and not self._keep_sparse:
            params["P" if "P" in params else "A"] = matrix.dense()[None]
        return batch

    def with_value(self, name: str, value: Any) -> tuple["Entry", Batch] | None:
        """Return a copy with another value of a parameter, and its batch, if it is a single one."""
        if name not in self._values or len(self._built) != 1:
            return None
        values = read_values(value, self.place / name, self.parameters[name], self._items)
        if values.kinds is not None:
            return None
        other = copy(self)
        other._values, other._built = self._values | {name: values}, []
        other._full_rank = None if name == "A" else self._full_rank
        return other, other.batch(*self._built[0])

    def takes_any_target(self, batch: Batch) -> bool:
        """Tell whether no `equals` can make the set empty."""
        if self._full_rank is None:
            is_dense = set_kind(batch).has_matrix and not batch.sparse
            matrix = batch.params["A"] if is_dense else None
            self._full_rank = matrix is not None and bool(
                (np.linalg.matrix_rank(matrix, rtol=1e-8) == matrix.shape[1]).all()
            )
        return self._full_rank

    def check(self, batch: Batch, rows: Ints, run_code: bool) -> None:
        """Refuse a term that is not convex, an empty set, or a factory that fails."""
        if self.kind_class.user_code and not run_code:
            return
        for name, values in batch.params.items() if self.is_term and self.parameters else ():
            sizes = values[0].value if values.dtype == object else values
            if max(sizes.max(initial=0), -sizes.min(initial=0)) > LARGEST:
                raise (self.place / name).error(f"numbers here are at most {LARGEST:g} in size")
        check: Callable[[Batch], object] = build_term if self.is_term else check_set
        try:
            with np.errstate(all="ignore"):
                check(batch)
        except np.linalg.LinAlgError:
            raise self.place.error("the numbers are too large to compute with") from None
        except Invalid as error:
            place = self.place / error.parameter if error.parameter else self.place
            alike = all(len(values) == 1 for values in batch.params.values()) and len(rows) > 1
            name = self._items.names[rows[error.row]]
            whose = "" if alike or not name else f"for {self._items.noun} '{name}', "
            raise place.error(f"{whose}{error}") from None


def read_factory(value: Any, place: Place, sources: Sources) -> tuple[Path, str]:
    file, _, name = converted(":" if value is None else value, Text, place).rpartition(":")
    if not (file and name.isidentifier()):
        raise place.error("write it as file.py:name")
    sources.code[place.keys] = found = sources.locate(file, place), name
    return found


def check_set(batch: Batch) -> None:
    """Raise `Invalid` for a set that is known to be empty.

    Where a cone meets other sets, a solver's failure is no proof, so that is left to the run.
    """
    others = tuple(item for item in batch.parts if not set_kind(item[0]).is_cone)
    check_projection(batch._replace(parts=others))


def check_projection(batch: Batch) -> None:
    """Raise `Invalid` if the projection onto a set fails, without calling a user's projection."""
    with np.errstate(all="ignore"):
        built = build_set(batch)
        # Whether a sparse set is empty is for the run to find out.
        if not any(kind_of(part).user_code or part.sparse for part in flattened([batch])):
            if batch.rows > SOLVED_AHEAD:
                batch = batch.take(slice(SOLVED_AHEAD))
                built = build_set(batch)
            built.projector(built.natural_weights())(np.zeros(batch.index.shape))


def all_valid(batches: list[Batch]) -> bool:
    """Check small batches of sets together, which is far quicker than one by one."""
    try:
        for batch in merged(batches):
            for piece in batch.pieces(SOLVED_AHEAD * batch.index.shape[1]):
                check_set(piece)
    except (Invalid, np.linalg.LinAlgError):
        return False
    return True


def alike_rows(count: int, kinds: list[Ints]) -> Iterator[Ints]:
    """Group the rows that agree in every one of `kinds`."""
    return positions_by_key(draws.mix(*kinds) if kinds and count > 1 else np.zeros(count, np.intp))


def component_list(value: Any, place: Place, dim: int) -> Ints:
    """Read 0-based components: a number, a range such as 0..5, or a list of both."""
    chosen: list[int] = []
    for item in value if is_list(value) else [value]:
        ends = numbers(item.split("..", 1) if isinstance(item, str) else [item], place)
        if ends.ndim != 1 or (ends % 1).any() or not 0 <= ends[0] <= ends[-1] < dim:
            cause = f"is not among the components, which run from 0 to {dim - 1}"
            raise place.error(f"{shown(item)} {cause}")
        chosen += range(int(ends[0]), int(ends[-1]) + 1)
        if len(chosen) > dim:
            break
    if not chosen or len(set(chosen)) < len(chosen):
        raise place.error("a component is repeated" if chosen else "the list is empty")
    return np.array(chosen)


def _objects(values: list[tuple[Any, Place]]) -> Any:
    array = np.empty(len(values), object)
    for position, (value, place) in enumerate(values):
        array[position] = typed(value, place)
    return array
