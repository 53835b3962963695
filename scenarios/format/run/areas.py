"""A scenario's `areas`: a number of them, a list, or a file."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from cpgd.agents.problem.problem import Areas, Problem
from cpgd.comm.arrays import Ints, Texts
from cpgd.comm.graphs.groups import Groups
from cpgd.comm.graphs.placement import partition
from cpgd.scenarios.format.inputs.roster import Roster, integer_ids
from cpgd.scenarios.format.problem.grouping import groups_in_file
from cpgd.scenarios.syntax.document import Place
from cpgd.scenarios.syntax.schema import Count, FileSpec
from cpgd.scenarios.syntax.sources import MadeFile, Sources
from cpgd.scenarios.syntax.values import as_number, converted, is_list, listed, shown, structure


def read_areas(value: Any, place: Place, problem: Problem, sources: Sources) -> Areas:
    """Return the areas' ids, and the area of each agent."""
    if isinstance(value, Mapping):
        spec = structure(FileSpec, value, place)
        groups, ids = groups_in_file(spec, place, Roster(problem.ids), sources, "area")
    elif is_list(value):
        groups = _listed(value, place, Roster(problem.ids), sources)
        ids = integer_ids(np.arange(1, groups.total + 1))
    elif as_number(value) is None:
        raise place.error(f"expected a number, a list of areas or {{file: …}}, not {shown(value)}")
    else:
        return _partitioned(converted(value, Count, place), place, problem, sources)
    _require_one_area_each(groups, ids, place, problem)
    return Areas(ids, groups.owners[np.argsort(groups.members)])


def _listed(value: Any, place: Place, roster: Roster, sources: Sources) -> Groups:
    if len(value) == 0:
        raise place.error("the list is empty")
    lists = [roster.read_members(item, at, sources) for item, at in listed(value, place)]
    return Groups.from_rows(members[None] for members in lists)


def _require_one_area_each(groups: Groups, ids: Texts, place: Place, problem: Problem) -> None:
    counts = np.bincount(groups.members, minlength=problem.agents)
    if (counts == 1).all():
        return
    agent = int(np.argmax(counts != 1))
    names = ids[groups.owners[groups.members == agent]]
    cause = "is in no area"
    if len(names):
        cause = f"is listed twice, in areas '{names[0]}' and '{names[1]}'"
    raise place.error(f"agent '{problem.ids[agent]}' {cause}; each belongs to exactly one")


def _partitioned(count: int, place: Place, problem: Problem, sources: Sources) -> Areas:
    """Split the agents into `count` areas with few couplings between them."""
    from cpgd.scenarios.files.table_writer import write_table

    if count > problem.agents:
        raise place.error(f"there are only {problem.agents:,} agents for {count:,} areas")
    area: Ints = partition(problem.couplings(), np.diff(problem.offsets), count)
    # Another version of METIS may find other areas, and a checkpoint needs these.
    order = np.argsort(area, kind="stable")
    text = io.StringIO()
    write_table(text, {"area": area[order] + 1, "agent": problem.ids[order]})
    sources.made[place.keys] = MadeFile("areas.csv", text.getvalue().encode())
    return Areas(integer_ids(np.arange(1, count + 1)), area)
