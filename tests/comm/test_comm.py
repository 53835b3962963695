"""Groups, placement, parcels and draws, against naive versions."""

import pickle
import re
from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from cpgd.comm import draws
from cpgd.comm.graphs import groups
from cpgd.comm.graphs.groups import Groups, count_links, missing_edge
from cpgd.comm.graphs.placement import cut_share, place
from cpgd.comm.transport.pickling import packed


def random_groups(random, agents, count):
    sizes = random.integers(1, agents // 2, count)
    return [random.permutation(agents)[:size].tolist() for size in sizes]


@pytest.mark.parametrize("seed", range(30))
def test_links_are_counted_as_if_listed(seed, monkeypatch):
    monkeypatch.setattr(groups, "LARGE_GROUP", [1, 6, 512][seed % 3])
    monkeypatch.setattr(groups, "PAIRS_AT_ONCE", 50)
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


@pytest.mark.parametrize("ranks", [1, 2, 7, 29, 30])
def test_every_rank_gets_an_agent_however_uneven_the_loads(ranks):
    for heavy in (0, 13, 29):
        load = np.ones(30, int)
        load[heavy] = 1000
        rank = place(Groups.from_lists([[0, 29]]), load, ranks)
        assert set(rank.tolist()) == set(range(ranks))


def test_a_shuffled_grid_is_placed_with_few_cliques_cut():
    cells = np.random.default_rng(0).permutation(10_000).reshape(100, 100)
    windows = np.lib.stride_tricks.sliding_window_view(cells, (4, 4))[::3, ::3].reshape(-1, 16)
    cliques = Groups.from_rows([windows])
    rank = place(cliques, np.ones(10_000, int), 4)
    assert np.bincount(rank).tolist() == [2500] * 4
    assert cut_share(cliques, rank) < 0.2 < 0.9 < cut_share(cliques, np.arange(10_000) // 2500)


def test_arrays_arrive_with_the_dtype_that_numpys_quick_paths_look_for():
    sent = [np.arange(6.0).reshape(2, 3).T, np.arange(3), np.arange(3.0).astype(">f8")]
    *arrived, pattern = pickle.loads(packed([*sent, re.compile("in copyreg's table")]))
    assert all(np.array_equal(*pair) for pair in zip(arrived, sent, strict=True))
    assert arrived[0].dtype is np.dtype(float) and arrived[1].dtype is np.dtype(np.intp)
    assert all(each.flags.writeable for each in arrived) and pattern.match("in copyreg's table")


def test_draws_have_their_distributions_and_no_correlation():
    keys, others = (draws.mix(seed, "test", np.arange(20_000)) for seed in (0, 1))
    assert stats.kstest(draws.uniform(keys), "uniform").pvalue > 0.01
    assert stats.kstest(draws.normal(keys), "norm").pvalue > 0.01
    assert abs(np.corrcoef(draws.uniform(keys)[1:], draws.uniform(others)[:-1])[0, 1]) < 0.03
