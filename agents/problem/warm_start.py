"""Carry a run's last state over to another problem, or one step along a horizon."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cpgd.agents.batch import flattened
from cpgd.agents.shard.warm_start import WarmStart
from cpgd.comm.arrays import Ints, Texts, numbers_within, offsets_of, positions_of
from cpgd.comm.draws import mix, text_keys

from .lifting import Lifted
from .problem import Names, Problem


class Naming(NamedTuple):
    """What a problem's components and sets are called, which outlasts their numbers."""

    ids: Texts
    offsets: Ints  # of the components that results show
    shown: Ints | None  # and where those are among all
    actors: Texts  # the agents or areas, with the offsets of all their components
    all_offsets: Ints
    names: Names  # of the user's terms and sets; higher labels are derived ones

    @staticmethod
    def of(problem: Problem, lifted: Lifted) -> "Naming":
        whole = lifted.problem
        shown = problem.ids, problem.shown_offsets, lifted.shown
        return Naming(*shown, whole.ids, whole.offsets, problem.names)

    def component_keys(self) -> Ints:
        """Hash each component's agent, and its number among that agent's shown or hidden ones."""
        shown = _numbered(self.ids, np.diff(self.offsets), "shown")
        if self.shown is None:
            return shown
        keys, hidden = np.empty(self.all_offsets[-1], np.intp), np.ones(self.all_offsets[-1], bool)
        keys[self.shown], hidden[self.shown] = shown, False
        counts = np.diff(offsets_of(hidden.astype(np.intp))[self.all_offsets])
        keys[hidden] = _numbered(self.actors, counts, "hidden")
        return keys

    def block_keys(self, label: Ints, components: Ints) -> tuple[Ints, Ints]:
        """Take the label and the component's key of each entry. Return the labels, and a hash of
        each one's name. A derived set has no name, so it goes by the components that it binds."""
        labels, keys = _supports(label, components)
        named = labels < self.names.total
        keys[named] = text_keys(self.names.of_sorted(labels[named])).view(np.intp)
        return labels, _told_apart(keys)


def _numbered(ids: Texts, counts: Ints, kind: str) -> Ints:
    return mix(kind, np.repeat(text_keys(ids), counts), numbers_within(counts)).view(np.intp)


def _supports(label: Ints, components: Ints) -> tuple[Ints, Ints]:
    labels, block = np.unique(label, return_inverse=True)
    sums = np.zeros(len(labels), np.intp)
    np.add.at(sums, block, components)
    return labels, sums


def _told_apart(keys: Ints) -> Ints:
    """Number equal keys in their order."""
    order, turn = np.argsort(keys, kind="stable"), np.empty(len(keys), np.intp)
    turn[order] = np.arange(len(keys)) - keys[order].searchsorted(keys[order])
    return mix(keys, turn).view(np.intp)


class State(NamedTuple):
    warm: WarmStart
    naming: Naming

    def carried_to(self, naming: Naming, whole: Problem) -> WarmStart:
        """Match components by their agent's id, and sets by their name."""
        warm, before, now = self.warm, self.naming.component_keys(), naming.component_keys()
        source = positions_of(now, before)
        x, weights = (np.append(values, np.nan)[source] for values in (warm.x, warm.weights))
        label, item = np.divmod(warm.keys, 2**32)
        real = np.flatnonzero(label)  # 0 is for a component in no set
        if len(real) == 0:
            return warm._replace(x=x, weights=weights, keys=real, duals=warm.duals[real])
        label, item = label[real] - 1, item[real]
        old_labels, old_keys = self.naming.block_keys(label, before[item])
        batches = [*whole.terms, *whole.costs, *flattened(whole.own_sets), *whole.constraints]
        none = [np.empty(0, np.intp)]
        labels, keys = naming.block_keys(
            np.concatenate(none + [np.repeat(b.label, b.index.shape[1]) for b in batches]),
            now[np.concatenate(none + [b.index.ravel() for b in batches])],
        )
        label = np.append(labels, -1)[positions_of(old_keys, keys)][old_labels.searchsorted(label)]
        item = positions_of(before, now)[item]
        kept = (label >= 0) & (item >= 0)
        entries = ((label + 1) << 32 | item)[kept]
        return warm._replace(x=x, weights=weights, keys=entries, duals=warm.duals[real][kept])

    def shift(self, by: int, series: Sequence[int] | None) -> tuple[Ints, Ints]:
        """Return, for each component and each entry, the one whose state it takes over."""
        naming, keys = self.naming, self.warm.keys
        sizes = np.diff(naming.offsets)
        number = numbers_within(sizes)
        end: Any = np.repeat(sizes, sizes)
        if series:
            ends = np.cumsum(series)
            end = np.minimum(end, np.append(ends, 0)[ends.searchsorted(number, "right")])
        later = np.arange(len(self.warm.x))
        shown = later.copy() if naming.shown is None else naming.shown
        moving = np.flatnonzero(number + by < end)
        later[shown[moving]] = shown[moving + by]

        # A set for one step hands over to that for the step before. Others shift in themselves.
        label, item = np.divmod(keys, 2**32)
        hashes = mix(np.arange(len(later))).view(np.intp)
        labels, supports = _supports(label, hashes[item])
        wanted = _supports(label, hashes[later[item]])[1]
        match = positions_of(_told_apart(wanted), _told_apart(supports))
        giver = np.where(match < 0, labels, labels[match])[labels.searchsorted(label)]
        source = positions_of(giver << 32 | later[item], keys)
        return later, np.where(source < 0, np.arange(len(keys)), source)

    def shifted(self, components: Ints, entries: Ints) -> "State":
        warm = self.warm
        return self._replace(warm=warm._replace(x=warm.x[components], duals=warm.duals[entries]))
