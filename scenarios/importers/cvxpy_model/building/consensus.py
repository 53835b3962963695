"""Rows u = v between the components of two agents, as `consensus` blocks."""

import numpy as np

from cpgd.comm.arrays import Ints, distinct_numbers, positions_by_key
from cpgd.comm.keys import pack

from .draft import Draft, Reading
from .layout import Layout, repeats


def add_consensus(layout: Layout, draft: Draft, rows: Ints) -> Ints:
    """Make one group of all the rows u = v between two agents. Return the rows taken.

    `rows` are equalities without a constant.
    """
    differences = layout.differences(rows)
    rows = rows[differences.found]
    ends = differences.ends[differences.found]
    scale = differences.scale[differences.found]
    agents = layout.owner[ends]
    pair = distinct_numbers(pack(agents[:, 0], agents[:, 1]))

    # A group may have each component only once, so a later row that repeats one is not taken.
    components = pack(pair[:, None], ends)
    repeated = repeats(components.reshape(1, -1)).reshape(-1, 2)
    kept = np.flatnonzero(~repeated.any(axis=1))
    kept = kept[np.lexsort((ends[kept, 0], pair[kept]))]

    # The groups of one size, from one part of the model, form a block.
    _, starts, sizes = np.unique(pair[kept], return_index=True, return_counts=True)
    sources = layout.form.source[rows[kept[starts]]]
    for groups in positions_by_key(pack(sizes, sources)):
        places = kept[starts[groups, None] + np.arange(sizes[groups[0]])]
        name = layout.form.names[sources[groups[0]]]
        columns = ends[places].transpose(0, 2, 1)  # by group, agent and component
        reading = Reading(rows[places], -1 / scale[places])
        draft.constraint("consensus", name, columns, [reading], **layout.relay_keys)
    return rows[kept]
