"""What faults do to values and to agents."""

import numpy as np
import pytest
from scipy import stats

from cpgd.comm.links.faults import EVERY_LINK, Faults, Outage

LINK_DOWN, AWAY = Outage(0, 1, 1, 5), Outage(0, EVERY_LINK, 1, 5)


@pytest.mark.parametrize(
    ("faults", "distorting", "skips"),
    [
        (Faults(), [], False),
        (Faults(loss=0.1), ["loss"], False),
        (Faults(loss=0.1, retransmit=True), [], False),
        (Faults(loss=0.1, retransmit=True, delay=1), ["delay"], False),
        (Faults(sleep=0.1, quantize=1), ["quantize", "sleep"], True),
        (Faults(outages=(LINK_DOWN,)), ["outages"], False),
        (Faults(outages=(AWAY,)), ["outages"], True),
        (Faults(wait=True, loss=0.1, delay=1, sleep=0.1, outages=(AWAY,)), [], False),
        (Faults(wait=True, noise=1), ["noise"], False),
    ],
)
def test_which_faults_a_method_notices(faults, distorting, skips):
    assert (faults.distorting, faults.agents_skip_rounds) == (distorting, skips)


def test_each_agent_sleeps_by_its_own_chance():
    faults = Faults(sleep=0.8, sleeps=np.array([0.8, 0.0, 0.3]))
    rounds = np.arange(1, 10_001)
    shares = [faults.silent(np.full(len(rounds), agent), rounds).mean() for agent in range(3)]
    assert shares == pytest.approx([0.8, 0, 0.3], abs=0.015)


def test_quantizing_takes_the_nearest_multiple_and_leaves_the_original():
    values = np.array([-0.4, 0.1, 0.13, 7.0])
    assert Faults(quantize=0.25).corrupted(values, np.arange(4), 1).tolist() == [-0.5, 0, 0.25, 7]
    assert values.tolist() == [-0.4, 0.1, 0.13, 7.0]


def test_noise_is_normal_and_independent_between_columns_rounds_and_seeds():
    def noise(round, seed):
        return (
            Faults(noise=0.5, seed=seed).corrupted(np.ones((5000, 2)), np.arange(5000), round) - 1
        )

    columns = np.hstack([noise(1, 0), noise(2, 0), noise(1, 1)])
    assert stats.kstest(columns.ravel() / 0.5, "norm").pvalue > 0.01
    assert np.abs(np.corrcoef(columns.T) - np.eye(6)).max() < 0.05


def test_a_rows_noise_goes_by_its_key_and_not_by_its_place():
    faults, chosen = Faults(noise=1), np.array([7, 2])
    among_all = faults.corrupted(np.zeros((9, 2, 3)), np.arange(9), 4)
    assert np.array_equal(faults.corrupted(np.zeros((2, 2, 3)), chosen, 4), among_all[chosen])
