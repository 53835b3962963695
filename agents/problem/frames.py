"""Find the agents that may change variables together, so that data in any units suits `hpr`.

A frame is an agent's components that its whole consensus group shares, or all of them if it is in
none. Those that only consensus and data or quadratic terms touch are free to be mixed.
"""

import numpy as np

from cpgd.agents.batch import Batch, flattened
from cpgd.agents.kinds import set_kind, term_kind
from cpgd.agents.shard.basis import is_mixable
from cpgd.comm.arrays import Bools, Ints, positions_by_key
from cpgd.comm.graphs.groups import Groups
from cpgd.comm.graphs.placement import part_of_each

from .problem import Problem

LARGEST = 200  # components in a frame
MOST_SUMMED = 1_000_000  # entries of the Hessians of all groups of one size
MOST_HELD = 20_000_000  # and of all agents


def frames_of(problem: Problem) -> list[Batch]:
    """Return a row for each agent. Its label numbers its group, within the batch."""
    coupled = [batch for batch in problem.terms if _mixes_components(batch)]
    if not coupled:
        return []
    agent_of = problem.agent_of
    ties = [batch for batch in problem.constraints if set_kind(batch).is_consensus]
    columns = [
        batch.index.reshape(batch.rows, batch.members, -1).mT.reshape(-1, batch.members)
        for batch in ties
    ]
    # Components that must agree are copies of one unknown, and their agents form one group.
    unknown = part_of_each(Groups.from_rows(columns), problem.size)
    group = part_of_each(problem.members(ties), problem.agents)
    group_size = np.bincount(group)[group[agent_of]]  # for each component

    # A component is shared if each agent of its group has exactly one copy.
    copies = np.bincount(unknown)[unknown]
    holders = Groups.from_pairs(unknown, agent_of, problem.size).sizes[unknown]
    shared = (copies == group_size) & (holders == group_size)
    width = np.bincount(agent_of[shared], minlength=problem.agents)
    free = _free(problem, ties, shared, width, group)
    free &= ~np.isin(unknown, unknown[~free])

    wanted = np.zeros(problem.agents, bool)  # for each group
    for batch in coupled:
        first = batch.index[:, 0]
        useful = term_kind(batch).fits_data | (group_size[first] > 1)
        useful |= free[batch.index].any(axis=1)
        wanted[group[agent_of[first[useful]]]] = True
    chosen = np.flatnonzero(wanted[group] & (width > 1) & (width <= LARGEST))

    # A batch has frames of one width, whose agents are either all alone or all in groups.
    by_agent = Groups.from_pairs(agent_of[shared], np.flatnonzero(shared), problem.agents)
    in_group = group_size[problem.offsets[chosen]] > 1
    frames = []
    for alike in positions_by_key(2 * width[chosen] + in_group):
        agents = chosen[alike]
        index = by_agent.take(agents).members.reshape(len(agents), -1)
        index = np.take_along_axis(index, np.argsort(unknown[index], axis=1), axis=1)
        groups, label = np.unique(group[agents], return_inverse=True)
        summed = len(groups) if len(groups) < len(agents) else 0  # Hessians, over their groups
        entries = index.shape[1] ** 2
        if summed * entries <= MOST_SUMMED and len(agents) * entries <= MOST_HELD:
            params = {"free": free[index], "groups": np.array([summed])}
            frames.append(Batch("frame", index, label, params))
    return frames


def _mixes_components(terms: Batch) -> bool:
    several = terms.index.shape[1] > 1
    return several and is_mixable(terms) and term_kind(terms).has_dense_hessian(terms)


def _free(problem: Problem, ties: list[Batch], shared: Bools, width: Ints, group: Ints) -> Bools:
    """Return the shared components that only consensus and mixable terms touch."""
    free = shared.copy()
    agent_of = problem.agent_of
    others = [batch for batch in problem.constraints if not set_kind(batch).is_consensus]
    for batch in others + flattened(problem.own_sets) + problem.costs:
        free[batch.index] = False
    for batch in problem.terms:
        free[batch.index[~(shared[batch.index].all(axis=1) & is_mixable(batch))]] = False
    # A consensus on only some of the mixed components would become another constraint.
    for batch in ties:
        agent = agent_of[batch.index[:, 0]]
        count = shared[batch.index].sum(axis=1)
        partial = (count > 0) & (count != batch.members * width[agent])
        free[np.isin(group, group[agent[partial]])[agent_of]] = False
    return free
