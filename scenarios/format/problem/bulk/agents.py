"""Blocks of one agent, whose terms and set cover all of its components."""

import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from cpgd.agents.batch import MERGE_BELOW, Batch
from cpgd.agents.objectives import build_term
from cpgd.agents.problem.problem import Names
from cpgd.scenarios.files.errors import InputError
from cpgd.scenarios.format.problem.entries import LARGEST, all_valid
from cpgd.scenarios.syntax.document import Place
from cpgd.scenarios.syntax.schema import AgentBlock

from .rows import Rows, layout

_KEYS = frozenset(AgentBlock.__struct_fields__) - {"hidden"}
_ID = re.compile(r"[\w-]{1,100}", re.ASCII)
_DIM = re.compile(r"[1-9][0-9]{0,3}")


class PlainAgent(NamedTuple):
    name: str
    components: range
    entries: list[tuple[dict[str, Any], Hashable, bool]]  # each with its layout, and if a term


def single_agent(value: Any) -> AgentBlock | None:
    """Read a block that has one plain id and a plain `dim`."""
    if not (isinstance(value, dict) and value.keys() <= _KEYS):
        return None
    name, dim = value.get("ids"), value.get("dim", 1)
    if not (isinstance(name, str | int) and isinstance(dim, str | int)):
        return None
    if not (_ID.fullmatch(str(name)) and _DIM.fullmatch(str(dim))):
        return None
    return AgentBlock(**{**value, "dim": int(dim)})


def plain_agent(block: AgentBlock, name: str, first: int) -> PlainAgent | None:
    """Take the block of one agent, whose components start at `first`."""
    if block.start is not None or not isinstance(block.dim, int) or block.dim >= MERGE_BELOW:
        return None
    terms, sets = (
        [] if value is None else value if isinstance(value, list) else [value]
        for value in (block.objective, block.set)
    )
    entries = [(entry, layout(entry, term=True), True) for entry in terms]
    entries += [(entry, layout(entry, term=False), False) for entry in sets]
    if len(sets) > 1 or not all(form for _, form, _ in entries):
        return None
    return PlainAgent(name, range(first, first + block.dim), entries)


def build_agents(
    agents: list[PlainAgent], names: Names, place: Place
) -> tuple[list[Batch], list[Batch]] | None:
    """Name and return the terms and the sets. If one needs a closer look, do neither."""
    rows = {term: Rows(term=term) for term in (True, False)}
    titles: list[str] = []
    for name, index, entries in agents:
        for entry, form, term in entries:
            # In an agent's own set, each component plays the part of a member.
            rows[term].add(entry, form, index, len(index), names.total + len(titles))
            titles.append(f"{'objective' if term else 'set'} of {name}")
    try:
        terms, sets = rows[True].batches(place), rows[False].batches(place)
        with np.errstate(all="ignore"):
            limited = [build_term(batch).floor is not None for batch in terms]
    except (ValueError, InputError):
        return None
    huge = any(np.abs(v).max(initial=0) > LARGEST for b in terms for v in b.params.values())
    if huge or (any(limited) and sets) or not all_valid(sets):
        return None
    if titles:
        names.add("", np.array(titles))
    return terms, sets
