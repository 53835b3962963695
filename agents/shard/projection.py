"""The clique-based projection T(x) = avg(P_l(x_{C_l})), with P_l in the norm weighted by 1/q."""

from functools import cached_property

import numpy as np

from cpgd.agents.sets.base import Projector
from cpgd.comm.arrays import Floats
from cpgd.comm.transport.exchange import Update

from .blocks import Clique, Layout, unconstrained

FUSE_BELOW = 128  # buffer entries; past this a dense product costs more than the calls it saves


class CliqueProjection:
    """T for the own components. `weights` holds 1/q for each place in the view."""

    def __init__(self, cliques: list[Clique], weights: Floats, own: int) -> None:
        self.cliques = cliques + unconstrained([clique.batch.index for clique in cliques], own)
        self.weights = weights
        self.own = own

    @cached_property
    def projectors(self) -> list[Projector]:
        return [clique.projector(self.weights) for clique in self.cliques]

    @cached_property
    def layout(self) -> Layout:
        return Layout([clique.batch.index for clique in self.cliques], self.own)

    def projections(self, view: Floats) -> Floats:
        """Return every P_l(x_{C_l}), as entries of the layout."""
        return self.layout.apply(self.projectors, view[self.layout.index])

    def __call__(self, view: Floats, out: Floats) -> Floats:
        return np.divide(self.layout.total(self.projections(view)), self.layout.copies, out=out)

    def distances(self, view: Floats) -> Floats:
        """Sum, for each own component, its distances from the sets."""
        layout = self.layout
        nearest = self.projections(view)
        moves = layout.total(np.abs(nearest - view[layout.index]))
        return layout.add_residues(self.cliques, nearest, moves)

    def farthest_set(self, view: Floats, component: int) -> int:
        """Return the label of the set that would move a component the most, or −1 if none would."""
        moves = np.abs(self.projections(view) - view[self.layout.index])
        moves = np.where(self.layout.index == component, moves, 0)
        labels = [np.repeat(c.batch.label, c.batch.index.shape[1]) for c in self.cliques]
        return int(np.concatenate(labels)[np.argmax(moves)]) if moves.any() else -1

    def fused(self) -> Update:
        """Return T, as one matrix–vector product if the shard is small and its sets are affine."""
        size = len(self.weights)
        if size > FUSE_BELOW or not all(clique.sets.affine for clique in self.cliques):
            return self
        constant = self(np.zeros(size), np.empty(self.own))
        # At this distance the constant is lost in rounding, which leaves the linear part.
        far = 2.0**300
        columns = [(self(far * unit, np.empty(self.own)) - constant) / far for unit in np.eye(size)]
        # The view's last place always holds 1, so that column adds the constant.
        matrix = np.stack([*columns[:-1], constant], axis=1)
        return matrix.dot
