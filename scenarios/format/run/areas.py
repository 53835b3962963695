"""A scenario's `areas`: a number of them, a list, or a file."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from cpgd.agents.problem.problem import Areas, Problem
from cpgd.comm.arrays import Ints
from cpgd.comm.graphs.placement import partition
from cpgd.scenarios.format.inputs.roster import Roster, integer_ids, read_ids
from cpgd.scenarios.format.problem.grouping import groups_in_file
from cpgd.scenarios.syntax.document import Place
from cpgd.scenarios.syntax.schema import Count, FileSpec
from cpgd.scenarios.syntax.sources import Sources
from cpgd.scenarios.syntax.values import as_number, converted, is_list, listed, shown, structure


def read_areas(value: Any, place: Place, problem: Problem, sources: Sources) -> Areas:
    if isinstance(value, Mapping):
        spec, roster = structure(FileSpec, value, place), Roster(problem.ids)
        groups, ids = groups_in_file(spec, place, roster, sources, "area")
        members, area = groups.members, groups.owners
    elif is_list(value):
        roster = Roster(problem.ids)
        lists = [
            roster.positions(read_ids(item, at, sources, len(roster)), at)
            for item, at in listed(value, place)
        ]
        if not lists:
            raise place.error("the list is empty")
        members, ids = np.concatenate(lists), integer_ids(np.arange(1, len(lists) + 1))
        area = np.repeat(np.arange(len(lists)), list(map(len, lists)))
    elif as_number(value) is None:
        raise place.error(f"expected a number, a list of areas or {{file: …}}, not {shown(value)}")
    else:
        return _found(converted(value, Count, place), place, problem, sources)

    counts = np.bincount(members, minlength=problem.agents)
    if (counts != 1).any():
        agent = int(np.argmax(counts != 1))
        found = [f"'{name}'" for name in ids[area[members == agent]][:2]]
        cause = f"is listed twice, in areas {' and '.join(found)}" if found else "is in no area"
        raise place.error(f"agent '{problem.ids[agent]}' {cause}; each belongs to exactly one")
    return Areas(ids, area[np.argsort(members)])


def _found(count: int, place: Place, problem: Problem, sources: Sources) -> Areas:
    from cpgd.scenarios.files.table_writer import write_table

    if count > problem.agents:
        raise place.error(f"there are only {problem.agents:,} agents for {count:,} areas")
    area: Ints = partition(problem.couplings(), np.diff(problem.offsets), count)
    ids, order = integer_ids(np.arange(1, count + 1)), np.argsort(area, kind="stable")
    # Another version of METIS may find other areas, and a checkpoint needs these.
    write_table(text := io.StringIO(), {"area": area[order] + 1, "agent": problem.ids[order]})
    sources.made[place.keys] = "areas.csv", text.getvalue().encode()
    return Areas(ids, area)
