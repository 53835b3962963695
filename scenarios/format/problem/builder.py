"""Build the problem from a scenario's `agents`, `network`, `constraints` and `costs`."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from cpgd.agents.batch import Batch, Invalid, Parameter, flattened, intersection_of, merged
from cpgd.agents.kinds import kind_of, set_kind
from cpgd.agents.objectives import build_term
from cpgd.agents.problem.problem import Names, Problem
from cpgd.agents.rounding import contradict
from cpgd.agents.sets import build_set
from cpgd.comm.arrays import Bools, Ints, Texts, distinct, offsets_of, ranges
from cpgd.comm.graphs.groups import simple_edges
from cpgd.scenarios.format.inputs.parameters import Items, fitted, read_values
from cpgd.scenarios.format.inputs.roster import Roster, count_ids, read_ids
from cpgd.scenarios.syntax.document import Mistakes, Place, key_in
from cpgd.scenarios.syntax.schema import (
    MAX_AGENTS,
    MAX_COMPONENTS,
    MAX_MEMBERS,
    AgentBlock,
    Dim,
    Hidden,
    ScenarioSpec,
)
from cpgd.scenarios.syntax.sources import Sources
from cpgd.scenarios.syntax.values import converted, listed, structure

from .bulk.agents import PlainAgent, build_agents, plain_agent, single_agent
from .bulk.constraints import PlainConstraints
from .bulk.rows import runs
from .couplings import Couplings
from .entries import Entry, alike_rows, check_set, component_list
from .network import read_network
from .reachable import with_reachable_bounds


class Builder:
    def __init__(self, spec: ScenarioSpec, root: Place, sources: Sources, run_code: bool) -> None:
        self._spec, self._root, self._sources, self._run_code = spec, root, sources, run_code
        self.warnings: list[str] = []
        self._names = Names()
        self._terms: list[Batch] = []
        self._own_sets: list[Batch] = []

    def problem(self) -> Problem:
        spec, root, mistakes = self._spec, self._root, Mistakes()
        constraints = listed(spec.constraints, root / "constraints")
        costs = listed(spec.costs, root / "costs")
        _check_members(constraints + costs)
        blocks = self._read_roster()
        self._start = np.zeros(self._offsets[-1])
        self._add_blocks(blocks, mistakes)

        edges = None
        if spec.network is not None:
            arguments = root / "network", self._roster, spec.seed, self._sources
            with mistakes.collected():
                edges, self.warnings = read_network(spec.network, *arguments)
            if edges is None:
                mistakes.report()
        problem = Problem(
            *(self._roster.ids, self._offsets, self._start, self._terms, self._own_sets),
            constraints=[],
            names=self._names,
            edges=None if edges is None else simple_edges(edges),
            hidden=self._hidden(blocks),
            negated=spec.negated,
        )
        couplings = Couplings(
            problem, self._roster, edges, spec.seed, self._sources, self._run_code
        )
        together = PlainConstraints(problem, len(constraints))
        for run, plain in runs(constraints, together.read):
            if not (plain and together.add(plain, root)):
                for value, place in run:
                    with mistakes.collected():
                        couplings.add(value, place, term=False)
        for value, place in costs:
            with mistakes.collected():
                couplings.add(value, place, term=True)
        couplings.check(root, mistakes)
        self._sources.forget_tables()
        for batches in (problem.terms, problem.own_sets, problem.constraints, problem.costs):
            batches[:] = merged(batches)
        return with_reachable_bounds(problem)

    def _add_blocks(
        self, blocks: list[tuple[AgentBlock, Texts, Place]], mistakes: Mistakes
    ) -> None:
        counts = np.array([len(ids) for _, ids, _ in blocks])
        firsts = self._offsets[offsets_of(counts)[:-1]].tolist()

        def read(number: int) -> PlainAgent | None:
            block, ids, _ = blocks[number]
            return plain_agent(block, ids.item(), firsts[number]) if len(ids) == 1 else None

        for run, plain in runs(range(len(blocks)), read):
            if plain and (built := build_agents(plain, self._names, self._root)):
                self._terms += built[0]
                self._own_sets += built[1]
                continue
            for number in run:
                block, ids, place = blocks[number]
                if isinstance(block.dim, int):
                    index = firsts[number] + np.arange(len(ids) * block.dim)
                    with mistakes.collected():
                        self._add_agents(block, ids, index.reshape(len(ids), block.dim), place)

    def _hidden(self, blocks: list[tuple[AgentBlock, Texts, Place]]) -> Bools | None:
        if not any(b.hidden if isinstance(b.hidden, int) else b.hidden.any() for b, _, _ in blocks):
            return None
        counts = np.concatenate([np.broadcast_to(b.hidden, len(ids)) for b, ids, _ in blocks])
        hidden = np.zeros(self._offsets[-1], bool)
        hidden[ranges(self._offsets[1:] - counts, counts)] = True
        return hidden

    def _read_sizes(self, block: AgentBlock, ids: Texts, place: Place) -> None:
        """Read `dim` and `hidden` where they differ by agent."""
        items = Items("agent", ids, self._spec.seed, "agent", self._sources)
        for name, least in (("dim", 1), ("hidden", 0)):
            if isinstance(value := getattr(block, name), Mapping):
                rows, parameter = np.arange(len(ids)), Parameter(("",))
                values = read_values(value, place / name, parameter, items)
                sizes = fitted(values, rows, parameter, {"k": 1}, place / name)
                if (
                    values.kinds is not None
                    or ((sizes % 1 != 0) | (sizes < least) | (sizes > 1e6)).any()
                ):
                    raise (place / name).error(f"each is a whole number from {least} to 1,000,000")
                setattr(block, name, np.broadcast_to(sizes.astype(np.intp), len(ids)))
        if np.any(block.hidden > block.dim) or np.all(block.hidden == block.dim):
            raise (place / "hidden").error(
                "it cannot exceed `dim`, and some agent must show at least one of its components"
            )
        if not isinstance(block.dim, int) and any(
            value is not None for value in (block.objective, block.set, block.start)
        ):
            cause = "agents with an `objective`, `set` or `start` need a block for each size"
            raise (place / "dim").error(cause)

    def _read_roster(self) -> list[tuple[AgentBlock, Texts, Place]]:
        mistakes, specs, blocks, singles = Mistakes(), [], [], set()
        for value, place in listed(self._spec.agents, self._root / "agents"):
            if single := single_agent(value):
                specs.append((single, place))
                singles.add(place.keys)
                continue
            with mistakes.collected():
                block = structure(AgentBlock, value, place)
                for name, kind in (("dim", Dim), ("hidden", Hidden)):
                    if not isinstance(size := getattr(block, name), Mapping):
                        setattr(block, name, converted(size, kind, place / name))
                specs.append((block, place))
        # Once before any range is spelled out, and again when the files have been read.
        _check_size((block, count_ids(block.ids), place) for block, place in specs)
        for block, place in specs:
            if place.keys in singles:
                blocks.append((block, np.array([str(block.ids)]), place))
                continue
            with mistakes.collected():
                ids = read_ids(block.ids, place / "ids", self._sources)
                self._read_sizes(block, ids, place)
                blocks.append((block, ids, place))
        _check_size((block, len(ids), place) for block, ids, place in blocks)
        mistakes.report()
        if not blocks:
            raise (self._root / "agents").error("there must be at least one agent")
        counts = np.array([len(ids) for _, ids, _ in blocks])
        self._roster = Roster(np.concatenate([ids for _, ids, _ in blocks]))
        if (again := self._roster.repeated()) is not None:
            place = blocks[np.searchsorted(np.cumsum(counts), again, side="right")][2]
            raise (place / "ids").error(f"the id '{self._roster.ids[again]}' is repeated")
        self._offsets = offsets_of(
            np.concatenate([np.full(len(ids), block.dim) for block, ids, _ in blocks])
        )
        return blocks

    def _add_agents(self, block: AgentBlock, ids: Texts, index: Ints, place: Place) -> None:
        items = Items("agent", ids, self._spec.seed, "agent", self._sources)
        mistakes = Mistakes()
        terms: list[Batch] = []
        sets: list[Batch] = []
        for value, at in listed(block.objective, place / "objective"):
            with mistakes.collected():
                terms += self._own([(value, at)], items, index, term=True)
        with mistakes.collected():
            sets = self._own(listed(block.set, place / "set"), items, index, term=False)
        if block.start is not None:
            with mistakes.collected():
                parameter, at = Parameter(("k",)), place / "start"
                values = read_values(block.start, at, parameter, items)
                for rows in alike_rows(len(ids), [] if values.kinds is None else [values.kinds]):
                    sizes = {"k": block.dim, "d": block.dim, "n": 1}
                    self._start[index[rows]] = fitted(values, rows, parameter, sizes, at)
        mistakes.report()
        _check_domains(terms, sets, ids, index, place)
        self._terms += terms
        self._own_sets += sets

    def _own(
        self, values: list[tuple[Any, Place]], items: Items, index: Ints, *, term: bool
    ) -> list[Batch]:
        """Build one term, or the intersection of the sets, for each agent of a block."""
        mistakes, parts = Mistakes(), []
        for number, (value, place) in enumerate(values, start=1):
            with mistakes.collected():
                entry = Entry(value, place, term=term, extra=["components"])
                entry.read(items)
                columns = np.arange(index.shape[1])
                if "components" in entry.given:
                    chosen = entry.given["components"]
                    columns = component_list(chosen, place / "components", len(columns))
                title = "objective" if term else f"set {number}" if len(values) > 1 else "set"
                parts.append((entry, columns, self._names.add(f"{title} of ", items.names)))
        mistakes.report()
        if not parts:
            return []

        named = distinct(np.concatenate([columns for _, columns, _ in parts]))
        batches = []
        for rows in alike_rows(len(items), [k for entry, _, _ in parts for k in entry.kinds]):
            built = []
            for entry, columns, labels in parts:
                with mistakes.collected():
                    # In an agent's own set, each component plays the part of a member.
                    batch = entry.batch(rows, index[rows][:, columns], labels, len(columns))
                    entry.check(batch, rows, self._run_code)
                    built.append((batch, named.searchsorted(columns)))
            mistakes.report()
            batches.append(intersection_of(index[rows][:, named], built))
            if len(built) > 1 and all(not kind_of(part).user_code for part, _ in built):
                try:
                    check_set(batches[-1])
                except Invalid as error:
                    place = Place(self._root.document, values[0][1].keys[:-1])
                    raise place.error(
                        f"for agent '{items.names[rows[error.row]]}', {error}"
                    ) from None
        return batches


def _check_size(blocks: Iterable[tuple[AgentBlock, int, Place]]) -> None:
    agents = components = 0
    for block, count, place in blocks:
        agents += count
        if not isinstance(block.dim, Mapping):
            components += count * block.dim if isinstance(block.dim, int) else block.dim.sum()
        if agents > MAX_AGENTS:
            raise place.error(f"more than {MAX_AGENTS:,} agents, the limit")
        if components > MAX_COMPONENTS:
            raise place.error(f"more than {MAX_COMPONENTS:,} components in all, the limit")


@lru_cache(maxsize=256)
def _naming_keys(keys: tuple[str, ...]) -> list[str]:
    return [key_in(dict.fromkeys(keys), key) for key in ("members", "groups")]


def _check_members(constraints: list[tuple[Any, Place]]) -> None:
    """Refuse a few lines of ranges that would fill the memory."""
    members = 0
    for value, place in constraints:
        if isinstance(value, Mapping):
            for key in _naming_keys(tuple(value)):
                members += count_ids(value.get(key, ()))
        if members > MAX_MEMBERS:
            raise place.error(
                f"the groups have more than {MAX_MEMBERS:,} members in all, the limit"
            )


def _check_domains(
    terms: list[Batch], sets: list[Batch], ids: Texts, index: Ints, place: Place
) -> None:
    """Refuse an agent whose own bounds keep it where its objective is infinite."""
    boxes = [batch for batch in flattened(sets) if set_kind(batch).is_box]
    first = index[0, 0]
    for batch in terms:
        term = build_term(batch) if boxes and not kind_of(batch).user_code else None
        if term is None or term.floor is None:
            continue
        for box in boxes:
            ceiling = np.full(index.size, np.inf)
            ceiling[box.index - first] = (build_set(box).forms() or [])[0].upper
            upper = ceiling[batch.index - first]
            empty = contradict(term.floor, upper) if term.finite_at_floor else upper <= term.floor
            if (stuck := (batch.index - first)[empty]).size:
                name = ids[stuck[0] // index.shape[1]]
                cause = (
                    f"for agent '{name}', the box has no point at which '{batch.kind}' is finite"
                )
                raise (place / "set").error(cause)
