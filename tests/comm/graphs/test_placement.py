"""How agents are placed on ranks."""

import numpy as np
import pytest

from cpgd.comm.graphs.groups import Groups
from cpgd.comm.graphs.placement import cut_share, place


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
