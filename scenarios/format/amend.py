"""Change a parameter of a model without reading the scenario again, where that is safe."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cpgd.agents.batch import Batch, Invalid, rows_of
from cpgd.agents.kinds import set_kind, term_kind
from cpgd.agents.problem.problem import Problem
from cpgd.agents.problem.reformulation.crossed_bounds import crossed_bounds
from cpgd.scenarios.files.errors import InputError
from cpgd.scenarios.syntax.document import Document, Keys, folded, folded_keys, key_in

from .inputs.parameters import form_of
from .model import Model
from .problem.entries import Entry, check_set
from .problem.reachable import with_reachable_bounds

LISTS = ("terms", "own_sets", "constraints", "costs")
COEFFICIENTS = ("A", "weights")  # the parameters that scaling reads


class _Unsafe(Exception):
    """Only a full reading can tell what the change does, or word its mistake."""


class Amended(NamedTuple):
    model: Model
    same_outline: bool  # whether its blocks and their coefficients are known to be as before


def amended(model: Model, document: Document, changed: Sequence[Keys]) -> Amended | None:
    """Return the model of a document that differs at the given keys, or None if it must be read."""
    problem, entries, rescaled = model.problem, dict(model.sources.entries or {}), False
    if model.mode not in ("separate", "declared") or model.settings.factory:
        return None
    try:
        for keys in map(folded_keys, changed):
            depth = next((n for n in range(len(keys)) if keys[:n] in entries), 0)
            entry = entries.get(keys[:depth])
            name = entry and {folded(key): key for key in entry.parameters}.get(str(keys[depth]))
            if not (entry and name):
                return None
            value = _value_at(document.data, keys[: depth + 1])
            if value is None or (isinstance(value, Mapping) and form_of(value) in (None, "file")):
                return None
            if not (renewed := entry.with_value(name, value)):
                return None
            entries[keys[:depth]], batch = renewed
            problem = _patched(problem, entries[keys[:depth]], batch, name)
            rescaled |= name in COEFFICIENTS
    except (_Unsafe, InputError, Invalid, LookupError, np.linalg.LinAlgError):
        return None
    problem = with_reachable_bounds(problem)
    if model.reformulation.infeasible or crossed_bounds(problem):
        return None
    same_outline = not (model.reformulation.restated or rescaled)
    sources = model.sources.with_entries(entries)
    new = model.with_numbers(document, sources, problem, same_outline=same_outline)
    return Amended(new, same_outline)


def _value_at(node: Any, keys: Keys) -> Any:
    for key in keys:
        node = node[key_in(node, key) if isinstance(node, Mapping) else key]
    return node


def _patched(problem: Problem, entry: Entry, new: Batch, name: str) -> Problem:
    if entry.is_term and not term_kind(new).amendable:
        raise _Unsafe
    is_box = not entry.is_term and set_kind(new).is_box
    if is_box and any(term_kind(batch).has_domain for batch in problem.terms):
        raise _Unsafe
    if is_box and "positions" in entry.given:
        raise _Unsafe
    first, last, values = new.label[0], new.label[-1], new.params[name]
    if values.dtype == object or (new.sparse and name in COEFFICIENTS):
        raise _Unsafe
    if not (name == "equals" and entry.takes_any_target(new)):
        entry.check(new, np.arange(new.rows), run_code=True)

    def patched(batch: Batch) -> Batch:
        if batch.parts:
            parts = tuple((patched(part), columns) for part, columns in batch.parts)
            if any(a is not b for (a, _), (b, _) in zip(parts, batch.parts, strict=True)):
                check_set(batch := batch._replace(parts=parts))
            return batch
        if batch.kind != new.kind:
            return batch
        if not (chosen := (batch.label >= first) & (batch.label <= last)).any():
            return batch
        old, given = batch.params[name], rows_of(values, batch.label[chosen] - first)
        if old.shape[1:] != given.shape[1:]:
            raise _Unsafe
        if not chosen.all():
            given, some = np.array(np.broadcast_to(old, (batch.rows, *old.shape[1:]))), given
            given[chosen] = some
        return batch._replace(params=batch.params | {name: given})

    lists: dict[str, Any] = {key: list(map(patched, getattr(problem, key))) for key in LISTS}
    return replace(problem, **lists)
