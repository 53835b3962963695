"""Build the blocks of `constraints` and `costs`."""

from typing import Any

import numpy as np

from cpgd.agents.batch import Batch, flattened
from cpgd.agents.kinds import kind_of, set_kind
from cpgd.agents.objectives import build_term
from cpgd.agents.problem.problem import Problem
from cpgd.agents.rounding import contradict
from cpgd.agents.sets import SETS, build_set
from cpgd.comm.arrays import Bools, Ints
from cpgd.comm.graphs.groups import Groups, missing_edge, non_cliques
from cpgd.comm.graphs.placement import part_of_each
from cpgd.scenarios.format.inputs.parameters import Items
from cpgd.scenarios.format.inputs.roster import Roster
from cpgd.scenarios.syntax.document import Mistakes, Place
from cpgd.scenarios.syntax.schema import Flag, Of, Text
from cpgd.scenarios.syntax.sources import Sources
from cpgd.scenarios.syntax.values import converted

from .entries import Entry, alike_rows, all_valid
from .grouping import Binding, read_binding

WHO = ("name", "members", "groups", "components", "positions")


class Couplings:
    """Adds to a problem that has its agents. `edges` are the network's, as written."""

    def __init__(
        self,
        problem: Problem,
        roster: Roster,
        edges: Ints | None,
        seed: int,
        sources: Sources,
        run_code: bool,
    ) -> None:
        self._problem, self._roster, self._edges = problem, roster, edges
        self._seed, self._sources, self._run_code = seed, sources, run_code
        self._unchecked: list[tuple[Entry, Batch, Ints]] = []  # imported files have thousands
        self._own = len(problem.terms), len(problem.own_sets)

    def add(self, value: Any, place: Place, *, term: bool) -> None:
        problem = self._problem
        entry = Entry(value, place, term=term, extra=[*WHO, "of" if term else "relay"])
        given = entry.given
        title = converted(given.get("name", place.dotted), Text, place / "name")
        of = converted(given.get("of", "stack"), Of, place / "of")
        relay = converted(given.get("relay", "false"), Flag, place / "relay")
        if relay and not SETS[entry.kind].relayable:
            raise (place / "relay").error("only sum, linear and consensus can be relayed")
        binding = read_binding(given, place, self._roster, problem, self._edges, self._sources)
        sizes, names = binding.sizes, binding.names
        if binding.uneven.any() and (of != "stack" if term else SETS[entry.kind].by_member):
            what = f"of: {of}" if term else entry.kind
            cause = f"'{what}' needs members of one size; choose some with 'components'"
            raise binding.error(int(np.argmax(binding.uneven)), cause)
        if of == "difference" and (odd := np.flatnonzero(sizes != 2)).size:
            cause = f"'of: difference' takes exactly 2 members, and this has {sizes[odd[0]]}"
            raise binding.error(int(odd[0]), cause)

        items = Items("group", names, self._seed, title, self._sources)
        entry.read(items, keep_sparse=entry.kind_class.couples_by_pattern and of == "stack")
        affixes = (f"{title}[", "]") if "groups" in given or len(names) > 1 else (title, "")
        labels = problem.names.add(affixes[0], names, affixes[1])
        members, stacked, batches = np.where(binding.uneven, 1, sizes), binding.components, []
        for rows in alike_rows(len(names), [stacked.sizes, members, *entry.kinds]):
            chosen = stacked if len(rows) == len(names) else stacked.take(rows)
            index = chosen.members.reshape(len(rows), -1)
            batch = entry.batch(rows, index, labels, int(members[rows[0]]), of)
            self._check_network(batch, binding, rows, title, relay)
            if len(names) == 1 and not term and not entry.kind_class.user_code:
                self._unchecked.append((entry, batch, rows))
            else:
                entry.check(batch, rows, self._run_code)
            batches.append(batch)
        own, shared = (
            (problem.terms, problem.costs) if term else (problem.own_sets, problem.constraints)
        )
        for batch in batches:
            if term or "positions" in given:
                problem.sort_into(batch, own, shared)
            else:
                shared.append(batch)

    def _check_bounds(self, root: Place) -> None:
        """Blocks that became an agent's own have not been checked against its others."""
        problem = self._problem
        lower, upper = np.full(problem.size, -np.inf), np.full(problem.size, np.inf)
        for batch in flattened(problem.own_sets):
            for form in (build_set(batch).forms() or []) if set_kind(batch).is_box else []:
                np.maximum.at(lower, batch.index, np.broadcast_to(form.lower, batch.index.shape))
                np.minimum.at(upper, batch.index, np.broadcast_to(form.upper, batch.index.shape))
        for batch in problem.terms:
            if not kind_of(batch).user_code and (floor := build_term(batch).floor) is not None:
                np.maximum.at(lower, batch.index, np.broadcast_to(floor, batch.index.shape))
        if (empty := contradict(lower, upper)).any():
            agent = problem.ids[problem.agent_of[np.argmax(empty)]]
            raise root.error(
                f"for agent '{agent}', the bounds and the terms' domains leave no room"
            )

    def check(self, root: Place, mistakes: Mistakes) -> None:
        if not all_valid([batch for _, batch, _ in self._unchecked]):
            for entry, batch, rows in self._unchecked:
                with mistakes.collected():
                    entry.check(batch, rows, self._run_code)
        mistakes.report()
        if self._own != (len(self._problem.terms), len(self._problem.own_sets)):
            self._check_bounds(root)

    def _check_network(
        self, batch: Batch, binding: Binding, rows: Ints, title: str, relay: bool
    ) -> None:
        """Refuse a group that is no clique, or note that it is to be relayed."""
        problem = self._problem
        if problem.edges is None:
            return
        groups, group = _who_talks(problem, batch, binding, rows)
        if not relay:
            if gap := missing_edge(groups, problem.edges, problem.agents):
                a, b = problem.ids[list(gap[1:])]
                whose = f" of '{title}'" * (title != binding.place.dotted)
                cause = f"the members{whose} are not a clique: "
                cause += f"the network has no edge between '{a}' and '{b}'"
                if batch.kind in SETS and set_kind(batch).relayable:
                    cause += "; `relay: true` carries it over other edges"
                raise binding.error(int(rows[group[gap[0]]]), cause)
            return
        far: Bools = non_cliques(groups, problem.edges, problem.agents)
        part = part_of_each(Groups.from_rows([problem.edges]), problem.agents)
        first = groups.members[groups.offsets[groups.owners]]
        if (cut := np.flatnonzero(part[groups.members] != part[first])).size:
            a, b = problem.ids[[first[cut[0]], groups.members[cut[0]]]]
            cause = f"no path in the network joins '{a}' and '{b}', so nothing can relay this"
            raise binding.error(int(rows[group[groups.owners[cut[0]]]]), cause)
        problem.relayed = np.append(problem.relayed, batch.label[group[far]])


def _who_talks(problem: Problem, batch: Batch, binding: Binding, rows: Ints) -> tuple[Groups, Ints]:
    """Return the sets of agents that must be cliques, and the row of the batch for each."""
    matrix, each = batch.sparse, np.arange(batch.rows)
    if matrix is None or batch.of != "stack" or not kind_of(batch).couples_by_pattern:
        whole = binding.agents
        return whole if len(rows) == whole.total else whole.take(rows), each
    agents = problem.agent_of[batch.index]
    if batch.kind in SETS:  # a constraint in each row, where a cost has a product in each entry
        count, row, agent = matrix.shape[0], matrix.row, agents[:, matrix.column]
    else:
        count, agent = len(matrix.row), agents[:, np.append(matrix.row, matrix.column)]
        row = np.tile(np.arange(count), 2)
    number = (each[:, None] * count + row).ravel()
    return Groups.from_pairs(number, agent.ravel(), count * batch.rows), np.repeat(each, count)
