"""Whom a constraint or a cost binds: `members` or `groups` and `components`, or `positions`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cpgd.agents.problem.problem import Problem
from cpgd.comm.arrays import Bools, Ints, Texts, offsets_of, ranges
from cpgd.comm.graphs.cliques import TooLarge, maximal_cliques
from cpgd.comm.graphs.groups import Groups
from cpgd.scenarios.files.errors import InputError
from cpgd.scenarios.files.twins import near_twins, twins_warning
from cpgd.scenarios.format.inputs.parameters import read_npy
from cpgd.scenarios.format.inputs.roster import Roster, integer_ids, read_ids
from cpgd.scenarios.syntax.document import Place
from cpgd.scenarios.syntax.schema import MAX_ENTRIES, FileSpec, ParameterFileSpec
from cpgd.scenarios.syntax.sources import Sources, cited
from cpgd.scenarios.syntax.values import choice, is_list, listed, numbers, structure

from .entries import component_list


class Binding(NamedTuple):
    """The groups of one block."""

    names: Texts
    agents: Groups
    components: Groups  # stacked
    sizes: Ints  # how many members each has
    uneven: Bools  # whether those differ in size
    place: Place

    def error(self, group: int, cause: str) -> InputError:
        name = self.names[group]
        return self.place.error((f"in group '{name}', " if name else "") + cause)


def read_binding(
    given: dict[str, Any],
    place: Place,
    roster: Roster,
    problem: Problem,
    edges: Ints | None,
    sources: Sources,
) -> Binding:
    if "positions" in given:
        if given.keys() & {"members", "groups", "components"}:
            raise place.error("'positions' replaces 'members', 'groups' and 'components'")
        return _positions(given["positions"], place, problem, sources)
    groups, names = _read_groups(given, place, roster, edges, sources)
    chosen = given.get("components"), place / "components"
    stacked, widths = _stacked_components(groups, *chosen, roster, problem.offsets)
    uneven = np.zeros(groups.total, bool)
    if (widths != widths[:1]).any():
        uneven[groups.owners[widths != widths[groups.offsets[groups.owners]]]] = True
    return Binding(names, groups, stacked, groups.sizes, uneven, place)


def _positions(value: Any, block: Place, problem: Problem, sources: Sources) -> Binding:
    place = block / "positions"
    if isinstance(value, Mapping):
        value = read_npy(structure(ParameterFileSpec, value, place), place, sources)
    given = numbers(value, place)
    if given.ndim not in (2, 3) or given.size == 0:
        raise place.error("expected a list of positions for each group, or one for each member")
    if (wrong := given[(given % 1 != 0) | (given < 0) | (given >= problem.size)]).size:
        raise place.error(f"{wrong[0]:g} is not a whole number from 0 to {problem.size - 1}")
    index = given.astype(np.intp).reshape(len(given), -1)
    if not (steps := np.diff(np.sort(index), axis=1)).all():
        raise (place / int(np.argmin(steps.all(axis=1)))).error("a position is repeated")
    count, stacked = len(index), Groups.from_rows([index])
    names = integer_ids(np.arange(1, count + 1)) if count > 1 else np.array([""])
    agents, sizes = stacked.relabeled(problem.agent_of), np.full(count, given.shape[1])
    return Binding(names, agents, stacked, sizes, np.zeros(count, bool), block)


def _read_groups(
    given: dict[str, Any], place: Place, roster: Roster, edges: Ints | None, sources: Sources
) -> tuple[Groups, Texts]:
    """Return the groups of agents, in the order written, and their names."""
    if ("members" in given) == ("groups" in given):
        raise place.error("give either 'members' or 'groups'")
    if "members" in given:
        place /= "members"
        members = roster.positions(read_ids(given["members"], place, sources, len(roster)), place)
        groups, names = Groups(np.array([0, len(members)]), members), np.array([""])
    else:
        place /= "groups"
        groups, names = _many(given["groups"], place, roster, edges, sources)
    keys = np.sort(groups.owners << 32 | groups.members, kind="stable")  # quick when nearly sorted
    if (again := keys[1:][keys[1:] == keys[:-1]]).size:
        group, agent = divmod(int(again[0]), 2**32)
        within = f" in group '{names[group]}'" if names[group] else ""
        raise place.error(f"agent '{roster.ids[agent]}' is repeated{within}")
    return groups, names


def _many(
    value: Any, place: Place, roster: Roster, edges: Ints | None, sources: Sources
) -> tuple[Groups, Texts]:
    if isinstance(value, Mapping):
        return groups_in_file(structure(FileSpec, value, place), place, roster, sources, "group")
    if isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "iu":
        members = roster.positions(integer_ids(value.ravel()), place)
        groups = Groups.from_rows([members.reshape(value.shape)])
    elif is_list(value):
        if len(value) == 0:
            raise place.error("the list is empty")
        lists = []
        for item, at in listed(value, place):
            lists.append(roster.positions(read_ids(item, at, sources, len(roster)), at)[None])
            if not is_list(item) and lists[-1].size == 1:
                raise at.error("expected a list of members; for one group, use 'members'")
        groups = Groups.from_rows(lists)
    else:
        kind = choice(value, place, ("edges", "cliques"))
        if edges is None:
            raise place.error(f"'{kind}' needs a `network`")
        if kind == "edges":
            names = np.strings.add(
                np.strings.add(roster.ids[edges[:, 0]], "-"), roster.ids[edges[:, 1]]
            )
            return Groups.from_rows([edges]), names
        try:
            groups = maximal_cliques(len(roster), edges)
        except TooLarge as error:
            raise place.error(str(error)) from None
    return groups, integer_ids(np.arange(1, groups.total + 1))


def groups_in_file(
    spec: FileSpec, place: Place, roster: Roster, sources: Sources, kind: str
) -> tuple[Groups, Texts]:
    if spec.column is not None or spec.key:
        raise place.error(f"a file of {kind}s has the columns '{kind}' and 'agent'; name no others")
    table = sources.table(spec, place, [kind, "agent"])
    with cited(place):
        labels, agents = table.text(kind), table.text("agent")
    members = roster.find(agents)
    if (members < 0).any():
        row = int(np.argmin(members))
        raise place.error(
            f"{table.path}, line {table.line(row)}: {roster.unknown(str(agents[row]))}"
        )
    # Groups keep the order of their first rows, and members the order of theirs.
    changes = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
    heads = labels[changes]
    first = np.repeat(Roster(heads).find(heads), np.diff(changes, append=len(labels)))
    sizes = np.bincount(first)
    starts = np.flatnonzero(sizes)
    names, first_rows = heads[starts], changes[starts]
    if twins := near_twins(names):
        effect = f"count as different {kind}s"
        sources.warnings.append(
            twins_warning(table.path, effect, names, twins, lambda at: table.line(first_rows[at]))
        )
    return Groups(offsets_of(sizes[starts]), members[np.argsort(first, kind="stable")]), names


def _stacked_components(
    groups: Groups, components: Any, place: Place, roster: Roster, offsets: Ints
) -> tuple[Groups, Ints]:
    """Return each group's stacked components, and how many each entry of `members` gives."""
    starts = offsets[groups.members]
    dims = offsets[groups.members + 1] - starts
    if components is None or groups.total == 0:
        _within_limit(int(dims.sum()), place)
        if offsets[-1] == len(roster):  # every agent has one component
            return groups, dims
        return Groups(offsets_of(dims)[groups.offsets], ranges(starts, dims)), dims

    lists = [(components, place)]
    turn = np.zeros(len(starts), np.intp)
    if is_list(components) and any(map(is_list, components)):
        lists = listed(components, place)
        if (odd := groups.sizes[groups.sizes != len(lists)]).size:
            raise place.error(f"expected {odd[0]} lists, one for each member, not {len(lists)}")
        turn = np.arange(len(starts)) % len(lists)
    chosen = Groups.from_rows(component_list(v, at, int(dims.max()))[None] for v, at in lists)
    _within_limit(int(chosen.sizes[turn].sum()), place)
    picks = chosen.take(turn)
    if (beyond := picks.members >= dims[picks.owners]).any():
        entry = int(np.argmax(beyond))
        agent = roster.ids[groups.members[picks.owners[entry]]]
        raise place.error(f"agent '{agent}' has no component {picks.members[entry]}")
    stacked = Groups(picks.offsets[groups.offsets], starts[picks.owners] + picks.members)
    return stacked, picks.sizes


def _within_limit(entries: int, place: Place) -> None:
    if entries > MAX_ENTRIES:
        raise place.error(f"the groups name more than {MAX_ENTRIES:,} components, the limit")
