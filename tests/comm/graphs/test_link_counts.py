"""The count of links, against a list of all the pairs."""

import numpy as np
import pytest

from cpgd.comm.graphs import link_counts
from cpgd.comm.graphs.groups import Groups
from cpgd.comm.graphs.link_counts import count_links


def random_groups(random, agents, count):
    sizes = random.integers(1, agents // 2, count)
    return [random.permutation(agents)[:size].tolist() for size in sizes]


@pytest.mark.parametrize("seed", range(30))
def test_links_are_counted_as_if_listed(seed, monkeypatch):
    monkeypatch.setattr(link_counts, "LARGE_GROUP", [1, 6, 512][seed % 3])
    monkeypatch.setattr(link_counts, "PAIRS_AT_ONCE", 50)
    random = np.random.default_rng(seed)
    lists = random_groups(random, 60, random.integers(1, 12))  # of components; agents have two
    items = Groups.from_lists(lists)
    agents = items.relabeled(np.arange(60) // 2)
    values = {(j, k // 2) for row in lists for j in row for k in row if j // 2 != k // 2}
    edges = {(j // 2, agent) for j, agent in values}
    assert count_links(items, agents) == len(values)
    assert count_links(agents, agents) == len(edges)
    assert {tuple(edge) for edge in agents.pairs().tolist()} == {e for e in edges if e[0] < e[1]}


def test_a_huge_group_over_small_ones_is_counted_without_its_edges():
    size = 100_000
    everyone, pairs = np.arange(size)[None], np.stack([np.arange(size), np.arange(size) + 1], 1)
    both = Groups.from_rows([everyone, everyone, pairs])
    assert count_links(both, both) == size * (size - 1) + 2


@pytest.mark.parametrize("few", [0, 99])
@pytest.mark.parametrize("dim", [1, 3])
@pytest.mark.parametrize("seed", range(5))
def test_links_are_the_pairs_that_share_a_group(seed, dim, few, monkeypatch):
    monkeypatch.setattr(link_counts, "FEW_GROUPS", few)
    random = np.random.default_rng(seed)
    lists = [random.permutation(30 * dim)[: random.integers(1, 9)].tolist() for _ in range(20)]
    items = Groups.from_lists(lists)
    agents = items if dim == 1 else items.relabeled(np.arange(30 * dim) // dim)
    pairs = {(i, j // dim) for row in lists for i in row for j in row if i // dim != j // dim}
    assert count_links(items, agents) == len(pairs)
