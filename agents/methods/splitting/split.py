"""How the exact methods split a shard, and the norm that they work in.

Each set is a block with a copy z_l of the components that it names. So is each term that fits
neither an agent's own closed-form step nor a gradient step, and each cost that couples agents.
An agent's own blocks send nothing.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from cpgd.agents.batch import Batch
from cpgd.agents.objectives import Term, build_term
from cpgd.agents.sets.base import Projector
from cpgd.agents.shard.blocks import Clique, Layout, unconstrained
from cpgd.agents.shard.context import Context
from cpgd.agents.shard.objective import Objective
from cpgd.comm.arrays import Floats, Ints
from cpgd.comm.state import Field

from .own_step import OwnStep, claim_components


class Split:
    weights: Floats  # of each copy, for each place in the buffer
    # A function that projects the batches with a closed form, and a projector for each other one.
    closed_forms: tuple[Callable[[Floats, Floats], None], list[Projector | None]] | None = None

    def __init__(self, context: Context, *, gradient_steps: bool) -> None:
        self.context, size = context, context.size
        forward, backward = [], []
        for batch, term in context.objective.terms:
            if gradient_steps and term.smooth:
                bounded = np.broadcast_to(np.isfinite(term.smoothness), batch.rows)
                forward += _rows(batch, term, np.flatnonzero(bounded))
                backward += _rows(batch, term, np.flatnonzero(~bounded))
            else:
                backward.append((batch, term))
        self.forward = Objective(forward, size)
        rest = Objective(backward, size)
        claimed, self.terms = [], []
        for (batch, term), won in zip(rest.others, claim_components(rest), strict=True):
            claimed += _rows(batch, term, np.flatnonzero(won))
            self.terms += _rows(batch, term, np.flatnonzero(~won))
        self.terms += context.costs.terms

        self.boxes = [clique for clique in context.own_sets if clique.batch.kind == "box"]
        self.own_step = OwnStep(rest, claimed, self.boxes)
        self.sets: list[Clique] = context.cliques + [
            clique for clique in context.own_sets if clique.batch.kind != "box"
        ]
        self.sets += unconstrained([batch.index for batch in self.blocks], size)
        self.layout = Layout([batch.index for batch in self.blocks], size)

    @property
    def blocks(self) -> list[Batch]:
        return [batch for batch, _ in (*self.sets, *self.terms)]

    def weigh(self) -> None:
        """Forget what derives from the weights."""
        for name in ("total_weight", "entry_weight", "projectors", "unit"):
            vars(self).pop(name, None)

    @cached_property
    def total_weight(self) -> Floats:
        return self.weights[: self.context.size] * self.layout.copies

    @cached_property
    def entry_weight(self) -> Floats:
        return self.weights[self.layout.index] * self.layout.mine

    @cached_property
    def projectors(self) -> list[Projector]:
        return [clique.projector(self.weights) for clique in self.sets]

    @cached_property
    def unit(self) -> Floats:
        """The components' relative scales."""
        root = np.sqrt(self.total_weight)
        return np.divide(1, root, out=root)

    def square(self, entries: Floats) -> float:
        return float(np.einsum("e,e,e", self.entry_weight, entries, entries))

    def set_misses(self, view: Floats) -> Floats:
        """Return P_l(x_C) − x_C for the sets, and for the terms' domains."""
        entries = view[self.layout.index]
        nearest, maps = np.empty(len(entries)), list[Projector | None]()
        if self.closed_forms:
            self.closed_forms[0](entries, nearest)
        maps += self.closed_forms[1] if self.closed_forms else self.projectors
        maps += [partial(t.into_domain, weights=self.weights[b.index]) for b, t in self.terms]
        for project, v, p in zip(maps, *map(self.layout.split, (entries, nearest)), strict=True):
            if project:
                p[:] = project(v)
        nearest -= entries
        return nearest

    @cached_property
    def keys(self) -> Ints:
        item = self.context.shard.neighborhood.item
        keys = [((b.label[:, None] + 1) << 32 | item[b.index]).ravel() for b in self.blocks]
        return np.concatenate(keys)

    def entry_field(self, entries: Floats) -> Field:
        return Field(entries, self.keys, self.layout.mine)


class Entries:
    """From the last checked iteration: the blocks' inputs v and outputs p, and d = p − x."""

    def __init__(self, split: Split) -> None:
        self.split = split
        self.v, self.p, self.d = (np.zeros(len(split.layout.index)) for _ in range(3))

    def sums(self, x: Floats) -> list[float]:
        """Return this rank's part of the squared lengths of d, of x and of a vector of ones."""
        weight = self.split.total_weight
        return [
            self.split.square(self.d),
            float(np.einsum("j,j,j", weight, x, x)),
            float(weight.sum()),
        ]

    def gathered(self) -> tuple[Floats, float]:
        """Sum |d|, d, |v − p| and |v| for each own component, and weigh (v − p)·d over all."""
        push, total = self.v - self.p, self.split.layout.total
        sums = [total(each) for each in (np.abs(self.d), self.d, np.abs(push), np.abs(self.v))]
        return np.stack(sums), float((self.split.entry_weight * push) @ self.d)


def _rows(batch: Batch, term: Term, rows: Ints) -> list[tuple[Batch, Term]]:
    if len(rows) in (0, batch.rows):
        return [(batch, term)] if len(rows) else []
    return [(batch.take(rows), build_term(batch.take(rows)))]
