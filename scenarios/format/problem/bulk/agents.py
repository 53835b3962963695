"""Blocks of one agent, whose terms and set cover all of its components."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec
import numpy as np

from cpgd.agents.batch import MERGE_BELOW, Batch
from cpgd.agents.problem.problem import Names
from cpgd.scenarios.format.inputs.roster import MAX_ID
from cpgd.scenarios.format.problem import rules
from cpgd.scenarios.syntax.document import Place
from cpgd.scenarios.syntax.schema import AgentBlock, Dim

from .rows import Layout, Rows, layout

_PLAIN_KEYS = frozenset(AgentBlock.__struct_fields__) - {"hidden"}
_PLAIN_ID = re.compile(rf"[\w-]{{1,{MAX_ID}}}", re.ASCII)
_PLAIN_NUMBER = re.compile(r"[0-9]{1,9}")

PlainEntries = list[tuple[dict[str, Any], Layout]]


class PlainAgent(NamedTuple):
    name: str
    components: range
    terms: PlainEntries
    sets: PlainEntries  # at most one


class Built(NamedTuple):
    terms: list[Batch]
    sets: list[Batch]


def single_agent(value: Any) -> AgentBlock | None:
    """Read a block that has one plain id and a plain `dim`."""
    if not (isinstance(value, dict) and value.keys() <= _PLAIN_KEYS):
        return None
    name = value.get("ids")
    if not (isinstance(name, str | int) and _PLAIN_ID.fullmatch(str(name))):
        return None
    given = value.get("dim", 1)
    dim = _plain_dim(str(given)) if isinstance(given, str | int) else None
    if dim is None:
        return None
    return AgentBlock(**{**value, "dim": dim})


@lru_cache(maxsize=256)
def _plain_dim(text: str) -> int | None:
    if not _PLAIN_NUMBER.fullmatch(text):
        return None
    try:
        return int(msgspec.convert(int(text), Dim))
    except msgspec.ValidationError:
        return None


def plain_agent(block: AgentBlock, name: str, first: int) -> PlainAgent | None:
    """Take the block of one agent, whose components start at `first`, if it is plain."""
    if block.start is not None or not isinstance(block.dim, int) or block.dim >= MERGE_BELOW:
        return None
    terms = _plain_entries(block.objective, term=True)
    sets = _plain_entries(block.set, term=False)
    if terms is None or sets is None or len(sets) > 1:
        return None
    return PlainAgent(name, range(first, first + block.dim), terms, sets)


def _plain_entries(value: Any, *, term: bool) -> PlainEntries | None:
    """Return each entry with its layout, or None if one has none."""
    if value is None:
        return []
    entries = []
    for entry in value if isinstance(value, list) else [value]:
        found = layout(entry, term=term)
        if found is None:
            return None
        entries.append((entry, found))
    return entries


def build_agents(agents: list[PlainAgent], names: Names, place: Place) -> Built | None:
    """Name and return the terms and the sets. If one needs a closer look, do neither."""
    term_rows = Rows(term=True)
    set_rows = Rows(term=False)
    titles: list[str] = []
    for agent in agents:
        members = len(agent.components)  # each component plays the part of a member
        for entry, its_layout in agent.terms:
            term_rows.add(entry, its_layout, agent.components, members, names.total + len(titles))
            titles.append(f"objective of {agent.name}")
        for entry, its_layout in agent.sets:
            set_rows.add(entry, its_layout, agent.components, members, names.total + len(titles))
            titles.append(f"set of {agent.name}")

    terms = term_rows.batches(place)
    sets = set_rows.batches(place)
    if terms is None or sets is None:
        return None
    if not (rules.terms_are_valid(terms) and rules.sets_are_valid(sets)):
        return None
    if sets and rules.with_domain(terms):
        return None  # these are compared with each other block by block
    if titles:
        names.add("", np.array(titles))
    return Built(terms, sets)
