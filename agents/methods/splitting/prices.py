"""The constraints' multipliers, from the duals of the blocks' entries."""

from typing import TYPE_CHECKING

import numpy as np

from cpgd.agents.kinds import set_kind
from cpgd.agents.methods.base import Prices
from cpgd.comm.arrays import Floats

from .entries import Entries
from .split import Split

if TYPE_CHECKING:
    from cpgd.agents.shard.basis import Basis


def prices(
    entries: Entries, x: Floats, alpha: float, basis: "Basis | None", *, forces: bool
) -> list[Prices]:
    """Return those of the sets whose first member is on this rank.

    With `forces`, a set that has no rows gives its force on each of its components instead.
    """
    split, layout = entries.split, entries.split.layout
    normals = split.weights[layout.index] * (entries.v - entries.p)  # α·y
    found = []
    # The blocks of terms come after those of the sets, and have no prices.
    blocks = zip(split.sets, layout.split(entries.v), layout.split(normals), strict=False)
    for (batch, sets), v, normal in blocks:
        values = sets.multipliers(v, split.weights[batch.index])
        if values is None and forces and not batch.is_intersection:
            values = (
                basis.duals_on_x(batch, normal)
                if basis and set_kind(batch).is_consensus
                else normal
            )
        if values is not None:
            is_here = batch.index[:, 0] < layout.own
            found.append(Prices(batch.label[is_here], values[is_here] / alpha))
    if forces:
        found += _box_forces(split, x, -layout.total(normals) / alpha, alpha)
    return found


def _box_forces(split: Split, x: Floats, block_force: Floats, alpha: float) -> list[Prices]:
    """Give the agents' boxes the part of the blocks' force on x that no term balances.

    Where several boxes hold a component, the first that is tight takes it.
    """
    force = block_force - split.smooth_terms.gradient(x)
    unclaimed = split.own_step.bound_multipliers(force, x, split.total_weight / alpha)
    found = []
    for batch, box in split.boxes:
        (bounds,) = box.forms() or []
        values = x[batch.index]
        is_tight = np.where(
            unclaimed[batch.index] > 0, values >= bounds.upper, values <= bounds.lower
        )
        components, first = np.unique(batch.index[is_tight], return_index=True)
        claimed = np.zeros(values.size)
        claimed[np.flatnonzero(is_tight)[first]] = unclaimed[components]
        unclaimed[components] = 0
        found.append(Prices(batch.label, claimed.reshape(values.shape)))
    return found
