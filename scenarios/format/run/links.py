"""A scenario's `links`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cpgd.agents.batch import Parameter
from cpgd.agents.problem.problem import Areas, Problem
from cpgd.comm.arrays import Floats, Texts
from cpgd.comm.graphs.groups import Groups
from cpgd.comm.links.faults import EVERY_LINK, NEVER, Faults, Outage
from cpgd.scenarios.format.inputs.parameters import Items, fitted, read_values
from cpgd.scenarios.format.inputs.roster import Roster, id_of
from cpgd.scenarios.syntax.document import Mistakes, Place
from cpgd.scenarios.syntax.schema import Chance, Count, LinksSpec, Round
from cpgd.scenarios.syntax.sources import Sources
from cpgd.scenarios.syntax.values import converted, is_list, keyed, listed

MAX_OUTAGES = 1000
LONGEST_WAIT = 1000  # the mean number of rounds for which an agent may wait for one message


def read_faults(
    links: LinksSpec,
    place: Place,
    problem: Problem,
    areas: Areas | None,
    seed: int,
    sources: Sources,
) -> Faults | None:
    """Where there are areas, those are what sleeps, and what outages name."""
    ids, sleeps = areas.ids if areas else problem.ids, None
    if isinstance(links.sleep, Mapping) or is_list(links.sleep):
        items = Items("area" if areas else "agent", ids, seed, "links", sources)
        sleeps = _sleeps(links.sleep, place / "sleep", items)
    sleep = converted(links.sleep, Chance, place / "sleep") if sleeps is None else sleeps.max()
    if links.burst and not links.loss:
        raise (place / "burst").error("this is the length of a run of losses; set `loss` too")
    if links.burst and links.burst * (1 - links.loss) <= links.loss:
        least = links.loss / (1 - links.loss)
        cause = f"to lose {links.loss:g} of the messages, bursts must be longer than {least:.4g}"
        raise (place / "burst").error(cause)
    given = listed(links.outages, place / "outages")
    if len(given) > MAX_OUTAGES:
        raise (place / "outages").error(f"more than {MAX_OUTAGES:,} outages, the limit")
    outages = tuple(_outage(value, at, ids, problem, areas) for value, at in given)
    amounts = links.loss, links.delay, links.noise, links.quantize, float(sleep)
    if not (any(amounts) or outages):
        return None
    retransmit, wait = links.on_loss == "retransmit", links.on_loss == "wait"
    return Faults(*amounts, retransmit, seed, wait, links.burst or 0.0, sleeps, outages)


def refuse_endless_waits(faults: Faults, place: Place, who: str) -> None:
    other = "async_admm with `on_loss: hold` and `coordination: global` waits for nothing"
    for number, outage in enumerate(faults.outages):
        if outage.end == NEVER:
            cause = f"with {who}, agents would wait for ever; give it an `until`; {other}"
            raise (place / "outages" / number).error(cause)
    if (1 - faults.loss) * (1 - faults.sleep) * LONGEST_WAIT < 1:
        cause = f"with {who}, a message would take over {LONGEST_WAIT:,} rounds, the limit; {other}"
        raise place.error(cause)


def _sleeps(value: Any, place: Place, items: Items) -> Floats:
    parameter, rows = Parameter(("",)), np.arange(len(items))
    values = read_values(value, place, parameter, items)
    if values.kinds is not None:
        raise place.error(f"expected one number for each {items.noun}")
    chances = np.broadcast_to(fitted(values, rows, parameter, {"k": 1}, place), len(items))
    if len(wrong := np.flatnonzero((chances < 0) | (chances >= 1))):
        whose = f"for {items.noun} '{items.names[wrong[0]]}'"
        raise place.error(f"{whose}, {chances[wrong[0]]:g} is not a probability from 0 to below 1")
    return chances


def _outage(value: Any, place: Place, ids: Texts, problem: Problem, areas: Areas | None) -> Outage:
    mistakes = Mistakes()
    given = keyed(value, place, ["between", "agent", "from", "until"], mistakes)
    mistakes.report()
    if ("between" in given) == ("agent" in given):
        raise place.error("give either 'between' or 'agent'")
    at = place / (key := "agent" if "agent" in given else "between")
    if key == "between" and not (is_list(given[key]) and len(given[key]) == 2):
        raise at.error("a link is a list of two agents, such as [a, b]")
    names = [id_of(name, at) for name in (given[key] if key == "between" else [given[key]])]
    if areas and (unknown := {*names} - {*ids.tolist()}):
        raise at.error(f"there is no area '{min(unknown)}'; with `areas`, an outage names those")
    a, b = [*Roster(ids).positions(np.array(names), at).tolist(), EVERY_LINK][:2]
    if b != EVERY_LINK and (a == b or not _adjacent(a, b, problem, areas)):
        raise at.error(f"'{names[0]}' and '{names[1]}' are not neighbors, so they have no link")
    begin = converted(given.get("from", 0), Round, place / "from")
    end = converted(given["until"], Count, place / "until") if "until" in given else NEVER
    if end <= begin:
        raise (place / "until").error("the outage must end after it begins")
    return Outage(a, b, begin, end)


def _adjacent(a: int, b: int, problem: Problem, areas: Areas | None) -> bool:
    groups = problem.couplings() if problem.edges is None else Groups.from_rows([problem.edges])
    members = areas.of_agent[groups.members] if areas else groups.members
    return bool(np.isin(groups.owners[members == a], groups.owners[members == b]).any())
