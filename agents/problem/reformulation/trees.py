"""Trees of the network's edges, which carry a constraint between agents that are no clique."""

from typing import NamedTuple

import numpy as np

from cpgd.agents.problem.problem import Problem
from cpgd.comm.arrays import Ints


class Tree(NamedTuple):
    agents: Ints  # sorted
    edges: Ints  # (m, 2): a child and its parent, as positions among those agents


class Trees:
    def __init__(self, problem: Problem) -> None:
        from scipy import sparse

        edges = problem.network()
        tails, heads = np.concatenate([edges, edges[:, ::-1]]).T
        shape = problem.agents, problem.agents
        self._graph = sparse.csr_array((np.ones(len(tails)), (tails, heads)), shape)

    def joining(self, members: Ints) -> Tree:
        """Return the tree of shortest paths from the first member to the others."""
        from scipy.sparse.csgraph import breadth_first_order

        parent = breadth_first_order(self._graph, members[0])[1]
        on_tree = np.zeros(len(parent), bool)
        on_tree[members] = True
        newest = members[1:]
        while len(newest):
            parents = parent[newest]
            newest = np.unique(parents[~on_tree[parents]])
            on_tree[newest] = True
        agents = np.flatnonzero(on_tree)
        children = np.flatnonzero(agents != members[0])
        parents = agents.searchsorted(parent[agents[children]])
        return Tree(agents, np.stack([children, parents], axis=1))
