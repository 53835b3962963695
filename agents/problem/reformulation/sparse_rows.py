"""Take a sparse linear set apart, so that each row binds only the agents that it mentions."""

from cpgd.agents.batch import Batch, flattened
from cpgd.comm.arrays import Ints

from .draft import Draft, take_out
from .rows import Rows
from .solution import Solution
from .step import Step


class SparseRows(Step[Ints]):
    """Its record is the keys of the rows."""

    def apply(self, draft: Draft) -> Ints | None:
        own_sets = flattened(draft.own_sets)
        taken = take_out(own_sets, _is_sparse)
        if taken:
            draft.own_sets[:] = own_sets
        taken += take_out(draft.constraints, _is_sparse)
        if not taken:
            return None
        rows = Rows.of(taken)
        draft.loose_rows.append(rows)
        return rows.source

    def invert(self, solution: Solution, record: Ints) -> Solution:
        return solution.with_zero_multipliers(record)


def _is_sparse(batch: Batch) -> bool:
    return batch.sparse is not None
