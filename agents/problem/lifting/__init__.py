"""Restate a problem so that its cliques follow its structure, with hidden components if need be."""

from dataclasses import replace

import numpy as np

from cpgd.agents.batch import Batch, flattened
from cpgd.agents.kinds import set_kind, term_kind
from cpgd.agents.problem.problem import Areas, Problem, Unfit
from cpgd.comm.graphs.groups import missing_edge

from .extension import Extension, Lifted
from .parallel import candidates, has_parallel_rows

__all__ = ["Lifted", "lift"]


def lift(problem: Problem, *, join: bool, areas: Areas | None = None) -> Lifted:
    """Relay what is no clique, split sparse matrices, and if asked, `join` nearly parallel rows.

    Most problems need none of this. With `areas`, those are the agents of the new problem, and
    the linear rows inside each are solved together.
    """
    own_sets = problem.own_sets
    if areas or any(batch.sparse for batch in flattened(own_sets)):
        own_sets = flattened(own_sets)
    large = [batch for batch in (*own_sets, *problem.constraints) if batch.sparse]
    hessians = [batch for batch in problem.costs if _splits(batch)]
    restated = areas or large or hessians or len(problem.relayed)
    if not (restated or (join and has_parallel_rows(candidates(problem)))):
        return Lifted(problem, None if problem.hidden is None else problem.shown)
    from .hessians import split_hessian
    from .relay import relay_consensus, relay_rows
    from .rows import Rows, add_rows, inner_rows, join_parallel

    direct, relayed = [], []
    for batch in problem.constraints:
        if not batch.sparse:
            marked = np.isin(batch.label, problem.relayed)
            direct += [batch.take(np.flatnonzero(~marked))] * (not marked.all())
            relayed += [batch.take(np.flatnonzero(marked))] * bool(marked.any())
    rest = replace(
        problem,
        own_sets=[batch for batch in own_sets if not batch.sparse],
        constraints=direct,
        costs=[batch for batch in problem.costs if not _splits(batch)],
    )
    extension = Extension(rest)
    for batch in hessians:
        split_hessian(extension, batch)
    for batch in relayed:
        if set_kind(batch).is_consensus:
            relay_consensus(extension, batch)
        else:
            large.append(batch)
    every = [Rows.of(dense)] if join and (dense := candidates(rest)) else []
    pooled = []
    if large:
        rows = Rows.of(large)
        extension.expect_prices(rows.label, rows.number)
        pooled.append(relay_rows(extension, rows) if len(problem.relayed) else rows)
        every += pooled
    if areas:
        extension.regroup(areas)
        pooled += inner_rows(extension)
    if pooled:
        add_rows(extension, Rows.joined(pooled))
    if join and every:
        join_parallel(extension, Rows.joined(every))
    lifted = extension.finished()
    whole = lifted.problem
    if hessians and whole.edges is not None:
        gap = missing_edge(whole.members(whole.costs), whole.edges, whole.agents)
        if gap:
            a, b = whole.ids[list(gap[1:])]
            raise Unfit(
                f"a sparse P splits into convex pieces only if '{a}' and '{b}' are neighbors; add "
                f"that edge to the network, or write the pieces as costs of their own"
            )
    return lifted


def _splits(cost: Batch) -> bool:
    return term_kind(cost).couples_by_pattern and cost.of == "stack" and cost.sparse is not None
