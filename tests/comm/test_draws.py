"""Random numbers as a function of keys."""

import numpy as np
from scipy import stats

from cpgd.comm import draws


def test_draws_have_their_distributions_and_no_correlation():
    keys, others = (draws.mix(seed, "test", np.arange(20_000)) for seed in (0, 1))
    assert stats.kstest(draws.uniform(keys), "uniform").pvalue > 0.01
    assert stats.kstest(draws.normal(keys), "norm").pvalue > 0.01
    assert abs(np.corrcoef(draws.uniform(keys)[1:], draws.uniform(others)[:-1])[0, 1]) < 0.03
