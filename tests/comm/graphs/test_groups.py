"""Groups that are no cliques of a network."""

from itertools import combinations

import numpy as np
import pytest

from cpgd.comm.graphs.groups import Groups, missing_edge


def random_groups(random, agents, count):
    sizes = random.integers(1, agents // 2, count)
    return [random.permutation(agents)[:size].tolist() for size in sizes]


@pytest.mark.parametrize("seed", range(10))
def test_any_missing_edge_is_found(seed):
    random = np.random.default_rng(seed)
    lists = Groups.from_lists([[0, 1], *random_groups(random, 20, 4)])
    edges = lists.pairs()
    assert missing_edge(lists, edges, 20) is None
    dropped = random.integers(len(edges))
    group, a, b = missing_edge(lists, np.delete(edges, dropped, axis=0), 20)
    assert sorted([a, b]) == edges[dropped].tolist()
    assert (a, b) in combinations(lists.row(group).tolist(), 2)
