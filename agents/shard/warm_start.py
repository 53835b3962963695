"""Where a run ended, in the form that another run can start from."""

from typing import NamedTuple

import numpy as np

from cpgd.comm.arrays import Floats, Ints, positions_of
from cpgd.comm.keys import pack, unpack


def entry_keys(labels: Ints, components: Ints) -> Ints:
    """Return the key of each component in the block with a label. The label −1 is for no set."""
    return pack(labels + 1, components)


def entries_of(keys: Ints) -> tuple[Ints, Ints]:
    """Return the label and the component of each of those keys."""
    shifted_labels, components = unpack(keys)
    return shifted_labels - 1, components


class WarmStart(NamedTuple):
    """For a whole problem, or for one rank's part of it. NaN marks what is not known."""

    x: Floats
    weights: Floats  # of the components, in the norm
    keys: Ints  # of the blocks' entries
    duals: Floats  # of those entries
    step: float
    converged: bool  # whether the run that it comes from did

    @staticmethod
    def at(x: Floats, converged: bool = False) -> "WarmStart":
        """Return a start of which only x is known."""
        unknown_weights = np.full(len(x), np.nan)
        return WarmStart(x, unknown_weights, np.empty(0, np.intp), np.empty(0), np.nan, converged)

    def part(self, items: Ints, own: int) -> "WarmStart":
        """Select what belongs to a buffer, whose first `own` items are a rank's own."""
        in_buffer = np.zeros(len(self.x), bool)
        in_buffer[items] = True
        _, components = entries_of(self.keys)
        kept, own_items = in_buffer[components], items[:own]
        return self._replace(
            x=self.x[own_items],
            weights=self.weights[own_items],
            keys=self.keys[kept],
            duals=self.duals[kept],
        )

    def duals_at(self, keys: Ints) -> Floats:
        """Return the duals of some entries, and 0 for those that are not known."""
        if np.array_equal(keys, self.keys):
            return self.duals
        return np.append(self.duals, 0)[positions_of(keys, self.keys)]
