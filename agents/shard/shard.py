"""A shard: all that one rank knows of the problem."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cpgd.agents.batch import Batch
from cpgd.comm.arrays import Bools, Floats, Ints, Texts, offsets_of
from cpgd.comm.graphs.groups import Groups
from cpgd.comm.transport.exchange import Halo

from .warm_start import WarmStart


class Neighborhood(NamedTuple):
    """A rank's buffer, and the cliques that read it. The batches index the buffer."""

    halo: Halo
    item: Ints  # for each place in the buffer, the number that all ranks know it by
    agent: Ints  # and the agent that it belongs to
    cliques: list[Batch]
    costs: list[Batch]


class Relayed(NamedTuple):
    """Relayed constraints as they were written, which only the history reads.

    A row's entries have a sum within its bounds, or else they agree.
    """

    row: Ints
    position: Ints
    value: Floats
    lower: Floats
    upper: Floats
    agree: Bools

    @staticmethod
    def joined(parts: list["Relayed"]) -> "Relayed":
        firsts = offsets_of(np.array([len(part.lower) for part in parts]))
        parts = [p._replace(row=p.row + first) for p, first in zip(parts, firsts, strict=False)]
        return Relayed(*map(np.concatenate, zip(*parts, strict=True)))

    def within(self, components: Bools) -> "Relayed | None":
        """Keep the rows over the chosen components."""
        rows, row = np.unique(self.row[kept := components[self.position]], return_inverse=True)
        bounds = self.lower[rows], self.upper[rows], self.agree[rows]
        return Relayed(row, self.position[kept], self.value[kept], *bounds) if len(rows) else None


class Coupling(NamedTuple):
    """For the baselines: Σ A_i·x_i ∈ [lower, upper], tracked over the whole network."""

    matrix: Floats  # the columns of this rank's components
    lower: Floats  # one agent's equal share of the bounds
    upper: Floats
    labels: Ints  # the constraint that each row comes from
    network: Neighborhood  # an item per agent, a clique per edge
    local_sets: list[Batch]  # the constraints that bind a single agent


class Peers(NamedTuple):
    """For methods written from one agent's view: each agent's neighbors, as it is told of them."""

    own: Ints  # this rank's agents
    neighbors: Groups
    known: Ints  # all of those, sorted; and for each:
    ids: Texts
    rank: Ints
    degree: Ints
    component: Ints  # for each place in the buffer: its number in its agent's vector,
    weights: Floats  # the paper's 1/q,
    start: Floats  # and its first value
    own_sets: list[Batch]  # with the constraints that bind a single agent
    # The own columns of the coupling rows and a share of their bounds, or why there are none.
    rows: tuple[Floats, Floats, Floats] | str
    seed: int


class Shard(NamedTuple):
    ids: Texts
    start: Floats
    terms: list[Batch]
    own_sets: list[Batch]
    neighborhood: Neighborhood
    neighbors: dict[int, str]  # for each neighboring rank, an agent to name if it falls silent
    coupling: Coupling | None = None
    coupled_costs: bool = False  # whether any rank has costs
    relayed: Relayed | None = None  # with this rank's entries
    frames: Sequence[Batch] = ()  # within which agents change variables; every rank has each batch
    peers: Peers | None = None
    optimum: Floats | None = None  # which only the history reads
    warm: WarmStart | None = None
    unknown_scales: bool = False  # whether any rank has a cone or a logarithm
