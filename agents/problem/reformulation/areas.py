"""Let areas act for their agents, and solve the linear rows inside each area together."""

import numpy as np

from cpgd.agents.batch import Batch, flattened
from cpgd.agents.kinds import set_kind
from cpgd.comm.arrays import Bools, Ints

from .draft import Draft, take_out
from .rows import Rows
from .solution import Solution
from .step import Step


class ByAreas(Step[Ints]):
    """Its record is the keys of the rows that lie inside one area."""

    def apply(self, draft: Draft) -> Ints | None:
        if draft.choices.areas is None:
            return None
        draft.regroup(draft.choices.areas)
        draft.own_sets[:] = flattened(draft.own_sets)

        def is_inner(batch: Batch) -> Bools | bool:
            if not set_kind(batch).coefficients:
                return False
            areas = draft.agent_of[batch.index]
            is_stated = batch.label < draft.stated.names.total
            return np.asarray(is_stated & (areas == areas[:, :1]).all(axis=1))

        inner = take_out(draft.own_sets, is_inner) + take_out(draft.constraints, is_inner)
        if not inner:
            return np.empty(0, np.intp)
        rows = Rows.of(inner)
        draft.area_rows.append(rows)
        return rows.source

    def invert(self, solution: Solution, record: Ints) -> Solution:
        return solution.with_zero_multipliers(record)
