"""Which sets take the greatest part in a proof of infeasibility, so that a result can name them."""

import numpy as np

from cpgd.agents.kinds import set_kind
from cpgd.agents.methods.base import Conflict
from cpgd.agents.sets.base import ConvexSet, inverse
from cpgd.agents.shard.blocks import Clique
from cpgd.comm.arrays import Floats, Ints

from .certificates import Displacements
from .split import Split

SETS_OF_A_BATCH = 5  # the most that are listed
MOST_LISTED = 1000  # by one rank


def conflicts(split: Split, x: Floats) -> list[Conflict]:
    """Rank this rank's blocks, and its agents' boxes, by how far they would move x."""
    displacements, weights = Displacements.of(split, x), split.weights
    view = split.context.network.observer.view
    found: list[Conflict] = []
    blocks = zip(split.blocks, split.layout.split(displacements.by_entry), strict=True)
    for number, (batch, displacement) in enumerate(blocks):
        strength = np.sqrt((weights[batch.index] * displacement**2).sum(axis=1, keepdims=True))
        if number < len(split.sets) and _has_equalities(split.sets[number]):
            sets = split.sets[number].sets
            strength = strength * _row_shares(sets, view[batch.index], weights[batch.index])
        speaks_for_it = batch.index[:, :1] < split.context.size
        found += _strongest(strength * speaks_for_it, batch.label)

    # The agents' boxes hold x against what is left of the sets' pull.
    net_pull, _ = displacements.by_component
    for batch, _ in split.boxes:
        square = (net_pull[batch.index] ** 2 / weights[batch.index]).sum(axis=1, keepdims=True)
        found += _strongest(np.sqrt(square), batch.label)
    return sorted(found, reverse=True)[:MOST_LISTED]


def _strongest(strength: Floats, labels: Ints) -> list[Conflict]:
    """`strength` has a row for each set, and a column for each of the set's own rows."""
    rows_of_a_set = strength.shape[1]
    order = np.argsort(-strength, axis=None, kind="stable")[: SETS_OF_A_BATCH * rows_of_a_set]
    places = (divmod(int(place), rows_of_a_set) for place in order)
    return [
        Conflict(float(strength[number, row]), int(labels[number]), row)
        for number, row in places
        if strength[number, row] > 0
    ]


def _has_equalities(clique: Clique) -> bool:
    """Tell whether the sets are Az = b."""
    return set_kind(clique.batch).has_matrix and clique.sets.affine


def _row_shares(sets: ConvexSet, x: Floats, weights: Floats) -> Floats:
    """Tell how hard each row pulls, beside the set's strongest. A block may join many sets."""
    (form,) = sets.forms() or []
    multipliers = sets.multipliers(x, weights)
    assert multipliers is not None
    squared_lengths = np.zeros(multipliers.shape)
    np.add.at(squared_lengths.T, form.row, (form.value**2 / weights[:, form.column]).T)
    pulls = np.abs(multipliers) * np.sqrt(squared_lengths)
    return np.asarray(pulls * inverse(pulls.max(axis=1, keepdims=True)))
