"""A rank's links, with the exchange between ranks done by hand."""

import networkx as nx
import numpy as np
import pytest

from cpgd.comm.keys import pack
from cpgd.comm.links.adjacency import Adjacency


@pytest.mark.parametrize("ranks", [1, 3, 12])
def test_each_link_reads_its_senders_value(ranks):
    graph = nx.gnm_random_graph(12, 25, seed=0)
    rank_of = np.random.default_rng(0).permutation(12) % ranks
    receivers, senders = np.array(sorted(graph.to_directed().edges)).T
    adjacencies = []
    for rank in range(ranks):
        own, inward = np.flatnonzero(rank_of == rank), rank_of[receivers] == rank
        links = pack(receivers[inward], senders[inward])
        adjacencies.append(Adjacency(rank, own, links, rank_of[senders[inward]]))

    for rank, adjacency in enumerate(adjacencies):
        view = np.full(adjacency.halo.size, -1)  # each agent's value is its number
        view[: adjacency.halo.own] = adjacency.own
        for other, places in adjacency.halo.receives:
            view[places] = adjacencies[other].own[dict(adjacencies[other].halo.sends)[rank]]
        heard = view[adjacency.source]
        assert np.array_equal(heard, senders[rank_of[receivers] == rank])
        largest = [max([agent, *graph[agent]]) for agent in adjacency.own]
        assert adjacency.largest(adjacency.own, heard).tolist() == largest
