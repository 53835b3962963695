"""Relay a consensus: the agents in between get a hidden copy, and each edge's two ends agree."""

import numpy as np

from cpgd.agents.kinds import set_kind
from cpgd.agents.shard.shard import Relayed
from cpgd.comm.arrays import Ints
from cpgd.comm.keys import pack

from .draft import Draft, take_out
from .rows import origins_of
from .solution import Origins, Solution
from .step import Step
from .trees import Trees


class RelayedConsensus(Step[Origins]):
    def apply(self, draft: Draft) -> Origins | None:
        if len(draft.stated.relayed) == 0:
            return None
        batches = take_out(
            draft.constraints,
            lambda batch: set_kind(batch).is_consensus and draft.is_relayed(batch),
        )
        if not batches:
            return None
        trees = Trees(draft.stated)
        origins = []
        for batch in batches:
            for index, label in zip(batch.index, batch.label, strict=True):
                origins.append(_relay(draft, trees, index.reshape(batch.members, -1), label))
        return Origins.joined(origins)

    def invert(self, solution: Solution, record: Origins) -> Solution:
        return record.traced(solution)


def _relay(draft: Draft, trees: Trees, by_member: Ints, label: int) -> Origins:
    """Relay one set. `by_member` has a line for each member, with the components that agree."""
    members = draft.stated.agent_of[by_member[:, 0]]
    width = by_member.shape[1]
    agents, edges = trees.joining(members)
    member_of = np.full(len(agents), -1)  # −1 for an agent in between
    member_of[agents.searchsorted(members)] = np.arange(len(members))
    between = member_of < 0

    copies = by_member[member_of]
    copies[between] = draft.new_components(np.repeat(agents[between, None], width, axis=1))
    links = draft.new_batch("consensus", copies[edges].reshape(len(edges), 2 * width), members=2)
    draft.constraints.append(links)
    draft.note_relayed(
        Relayed(
            row=np.tile(np.arange(width), len(members)),
            position=by_member.ravel(),
            value=np.ones(by_member.size),
            lower=np.zeros(width),
            upper=np.zeros(width),
            agree=np.ones(width, bool),
        )
    )

    # The force on a member is the sum of those on its edges.
    member = np.repeat(member_of[edges], width, axis=1)
    stated_row = np.maximum(member, 0) * width + np.tile(np.arange(width), 2)
    return origins_of(links, pack(label, stated_row), (member >= 0).astype(float))
