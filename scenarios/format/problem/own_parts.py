"""What the agents have on their own: the `objective`, `set` and `start` of their blocks."""

from typing import Any, NamedTuple

import numpy as np

from cpgd.agents.batch import Batch, Invalid, Parameter, intersection_of
from cpgd.agents.problem.problem import Names
from cpgd.comm.arrays import Ints, distinct
from cpgd.scenarios.format.inputs.parameters import Items, read_values
from cpgd.scenarios.format.inputs.shapes import axis_sizes, fitted
from cpgd.scenarios.syntax.document import Mistakes, Place
from cpgd.scenarios.syntax.values import listed

from . import rules
from .agent_blocks import Agents, Block
from .bulk.agents import PlainAgent, build_agents, plain_agent
from .bulk.rows import runs
from .entries import Entry, Target, alike_rows
from .grouping import component_list
from .reading import Reading

START = Parameter(("k",))


class _Part(NamedTuple):
    """A term or a set of a block, with its parameters read."""

    entry: Entry
    columns: Ints  # the components of an agent that it applies to
    labels: Ints  # one for each agent


class OwnParts:
    """Gathers the `terms`, the `sets` and the `start` of all agents, and their `names`."""

    def __init__(self, agents: Agents, reading: Reading) -> None:
        self._agents = agents
        self._reading = reading
        self.names = Names()
        self.terms: list[Batch] = []
        self.sets: list[Batch] = []
        self.start = np.zeros(agents.offsets[-1])

    def add_all(self, root: Place, mistakes: Mistakes) -> None:
        """Build runs of plain blocks together, and all the others one by one."""
        blocks = list(zip(self._agents.blocks, self._agents.first_components, strict=True))
        for run, plain in runs(blocks, _as_plain):
            built = build_agents(plain, self.names, root) if plain else None
            if built is not None:
                self.terms += built.terms
                self.sets += built.sets
                continue
            for block, first_component in run:
                with mistakes.collected():
                    self._add_block(block, first_component)

    def _add_block(self, block: Block, first_component: int) -> None:
        if not isinstance(block.dim, int):
            return  # agents of several sizes have no parts
        components = range(first_component, first_component + len(block.ids) * block.dim)
        index = np.arange(components.start, components.stop).reshape(len(block.ids), block.dim)
        items = self._reading.agents(block.ids)
        spec, place = block.spec, block.place

        mistakes = Mistakes()
        terms: list[Batch] = []
        sets: list[Batch] = []
        for value, at in listed(spec.objective, place / "objective"):
            with mistakes.collected():
                term = self._read_part(value, at, items, block.dim, "objective", term=True)
                terms += self._batches([term], items, index, at)
        with mistakes.collected():
            sets = self._read_sets(spec.set, place / "set", items, index)
        if spec.start is not None:
            with mistakes.collected():
                self._read_start(spec.start, place / "start", items, index)
        mistakes.report()

        if outside := rules.first_outside_domain(terms, sets, components):
            name = block.ids[(outside.component - first_component) // block.dim]
            cause = f"for agent '{name}', the box has no point at which '{outside.term}' is finite"
            raise (place / "set").error(cause)
        self.terms += terms
        self.sets += sets

    def _read_start(self, value: Any, place: Place, items: Items, index: Ints) -> None:
        values = read_values(value, place, START, items)
        shape_keys = [] if values.shape_keys is None else [values.shape_keys]
        sizes = axis_sizes(index.shape[1], members=1)
        for rows in alike_rows(len(items), shape_keys):
            self.start[index[rows]] = fitted(values, rows, START, sizes, place)

    def _read_sets(self, value: Any, place: Place, items: Items, index: Ints) -> list[Batch]:
        given = listed(value, place)
        mistakes = Mistakes()
        parts = []
        for number, (item, at) in enumerate(given, start=1):
            title = f"set {number}" if len(given) > 1 else "set"
            with mistakes.collected():
                parts.append(self._read_part(item, at, items, index.shape[1], title, term=False))
        mistakes.report()
        return self._batches(parts, items, index, place) if parts else []

    def _read_part(
        self, value: Any, place: Place, items: Items, dim: int, title: str, *, term: bool
    ) -> _Part:
        entry = Entry(value, place, term=term, extra=["components"])
        entry.read(items)
        if "components" in entry.given:
            columns = component_list(entry.given["components"], place / "components", dim)
        else:
            columns = np.arange(dim)
        return _Part(entry, columns, self.names.add(f"{title} of ", items.names))

    def _batches(self, parts: list[_Part], items: Items, index: Ints, place: Place) -> list[Batch]:
        """Build one term, or the intersection of some sets, for each agent of a block."""
        used = distinct(np.concatenate([part.columns for part in parts]))
        shape_keys = [keys for part in parts for keys in part.entry.shape_keys]
        batches = []
        for rows in alike_rows(len(items), shape_keys):
            mistakes = Mistakes()
            built = []
            for entry, columns, labels in parts:
                # In an agent's own set, each component plays the part of a member.
                target = Target(rows, index[rows][:, columns], labels, members=len(columns))
                with mistakes.collected():
                    batch = entry.batch(target)
                    entry.check(batch, rows, self._reading.run_code)
                    built.append((batch, used.searchsorted(columns)))
            mistakes.report()
            whole = intersection_of(index[rows][:, used], built)
            if len(built) > 1:
                try:
                    rules.check_intersection(whole)
                except Invalid as error:
                    name = items.names[rows[error.row]]
                    raise place.error(f"for agent '{name}', {error}") from None
            batches.append(whole)
        return batches


def _as_plain(block_and_first_component: tuple[Block, int]) -> PlainAgent | None:
    block, first_component = block_and_first_component
    if len(block.ids) != 1:
        return None
    return plain_agent(block.spec, block.ids.item(), first_component)
