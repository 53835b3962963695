"""Sums along a spanning tree, and what they cost."""

import networkx as nx
import numpy as np
import pytest

from cpgd.comm.counters import Counters, Elapsed, Traffic
from cpgd.comm.keys import pack
from cpgd.comm.links.adjacency import Adjacency
from cpgd.comm.links.faults import Faults
from cpgd.comm.links.layer import LinkLayer
from cpgd.comm.sums.spanning_tree import TreeSums
from cpgd.comm.transport.world import World


def tree_of(graph):
    """Return the tree that a graph's agents build on one rank, and the counters."""
    links = np.sort([pack(a, b) for a, b in graph.to_directed().edges])
    adjacency = Adjacency(0, np.arange(len(graph)), links, np.zeros_like(links))
    counters = Counters(Elapsed(), agent_times=None)
    return TreeSums(World(), LinkLayer(Faults(), counters, None), adjacency), counters


@pytest.mark.parametrize("seed", range(12))
def test_the_agents_build_the_tree_of_shortest_paths(seed):
    graph = nx.connected_watts_strogatz_graph(5 + 4 * seed, 2 + seed % 2 * 2, 0.3, seed=seed)
    tree, counters = tree_of(graph)
    height, edges = nx.eccentricity(graph, 0), len(graph) - 1
    assert (tree.height, counters.time) == (height, 3 * height + 3)
    counters.traffic = Traffic(0, 0, 0)
    assert tree([2.0], [5.0]) == ([2.0], [5.0])
    assert counters.time == 5 * height + 3
    assert counters.traffic == Traffic(messages=2 * edges, lost=0, numbers=4 * edges)


def test_sums_that_piggyback_cost_numbers_and_nothing_else():
    tree, counters = tree_of(nx.cycle_graph(6))
    time, counters.traffic = counters.time, Traffic(0, 0, 0)
    assert tree.piggyback([1.0, 2.0], [3.0]) == ([1.0, 2.0], [3.0])
    assert (counters.time, counters.traffic) == (time, Traffic(0, 0, numbers=2 * 5 * 3))
