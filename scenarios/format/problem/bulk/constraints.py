"""Constraints on one group each, with their members and components listed."""

from collections.abc import Hashable
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from cpgd.agents.batch import MERGE_BELOW
from cpgd.agents.problem.problem import Problem
from cpgd.agents.sets import SETS
from cpgd.comm.graphs.groups import Groups, missing_edge
from cpgd.scenarios.files.errors import InputError
from cpgd.scenarios.format.inputs.roster import DOTS
from cpgd.scenarios.format.problem.entries import all_valid
from cpgd.scenarios.syntax.document import Place

from .rows import Rows, layout

_WHO = ("name", "members", "components")


class PlainConstraint(NamedTuple):
    entry: dict[str, Any]
    form: Hashable
    title: str
    agents: list[int]
    components: list[int]
    members: int


@cache
def _component_numbers() -> dict[str | int, int]:
    return {key: number for number in range(1000) for key in (number, str(number))}


class PlainConstraints:
    """Adds to a problem that has its agents."""

    def __init__(self, problem: Problem, blocks: int) -> None:
        self._problem = problem
        self._pays = blocks * 200 > problem.agents  # for a dictionary of all the agents

    @cached_property
    def _agents(self) -> dict[str, tuple[int, int, int]]:
        """Each agent's position, first component and size, by its id."""
        ids, at = self._problem.ids.tolist(), self._problem.offsets.tolist()
        return {
            name: (agent, at[agent], at[agent + 1] - at[agent])
            for agent, name in enumerate(ids)
            if name.isdigit() or not DOTS.search(name)
        }

    def read(self, block: tuple[Any, Place]) -> PlainConstraint | None:
        entry, place = block
        form = layout(entry, _WHO, term=False) if self._pays else None
        if form is None or not isinstance(members := entry.get("members"), list):
            return None
        title = place.dotted if (name := entry.get("name")) is None else name
        if not (isinstance(title, str) and 0 < len(title) <= 200 and title.isprintable()):
            return None
        chosen = entry.get("components")
        if chosen is not None and not (isinstance(chosen, list) and chosen):
            return None
        lists = chosen if chosen and isinstance(chosen[0], list) else [chosen] * len(members)
        agents, index, widths, numbers = [], [], set(), _component_numbers()
        try:
            for member, picks in zip(members, lists, strict=True):
                agent, first, size = self._agents[str(member) if type(member) is int else member]
                if chosen is None:
                    own = list(range(first, first + size))
                elif isinstance(picks, list):
                    own = [first + numbers[pick] for pick in picks]
                    if max(own) >= first + size:
                        return None
                else:
                    return None
                agents.append(agent)
                index += own
                widths.add(len(own))
        except (KeyError, TypeError, ValueError):
            return None
        if len(set(agents)) < len(agents) or not 0 < len(set(index)) == len(index) < MERGE_BELOW:
            return None
        if len(widths) > 1 and SETS[entry["type"]].by_member:
            return None
        count = len(agents) if len(widths) == 1 else 1
        return PlainConstraint(entry, form, title, agents, index, count)

    def add(self, constraints: list[PlainConstraint], place: Place) -> bool:
        """Add all of them. If one needs a closer look, add none and return False."""
        problem, rows = self._problem, Rows(term=False)
        for label, each in enumerate(constraints, start=problem.names.total):
            rows.add(each.entry, each.form, each.components, each.members, label)
        try:
            batches = rows.batches(place)
        except (ValueError, InputError):
            return False
        if problem.edges is not None:
            groups = Groups.from_lists([each.agents for each in constraints])
            if missing_edge(groups, problem.edges, problem.agents):
                return False
        if not all_valid(batches):
            return False
        problem.names.add("", np.array([each.title for each in constraints]))
        problem.constraints += batches
        return True
