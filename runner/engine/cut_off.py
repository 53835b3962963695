"""Whom the outages that still hold at a run's end have cut off."""

import numpy as np

from cpgd.comm.arrays import Ints, Texts
from cpgd.comm.graphs.groups import Groups
from cpgd.comm.graphs.placement import part_of_each
from cpgd.comm.links.faults import Outage

from .failure import agents_named


def cut_off(outages: tuple[Outage, ...], round: int, edges: Ints, ids: Texts) -> str | None:
    """Name the agents outside the largest piece of their part, or else a link that is down."""
    down = np.zeros(len(edges), bool)
    for outage in outages:
        down |= outage.cuts(edges[:, 0], edges[:, 1]) & outage.lasts_through(round)
    if not down.any():
        return None
    agents = len(ids)
    part = part_of_each(Groups.from_rows([edges]), agents)
    piece = part_of_each(Groups.from_rows([edges[~down]]), agents)
    # Pieces rank by their size, and equal ones by their number.
    standing = np.bincount(piece)[piece] * agents - piece
    best = np.zeros(agents, np.intp)
    np.maximum.at(best, part, standing)
    apart = ids[standing < best[part]].tolist()
    if apart:
        verb = "is" if len(apart) == 1 else "are"
        return f"{agents_named(apart)} {verb} cut off"
    a, b = ids[edges[down][0]]
    return f"the link between '{a}' and '{b}' is down"
