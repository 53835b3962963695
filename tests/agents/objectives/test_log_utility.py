"""The logarithm, far from 1."""

import numpy as np
import pytest
from term_cases import term_of


@pytest.mark.parametrize("v", [-1e12, -1, 1e-9, 1e12])
def test_the_prox_of_a_logarithm_keeps_its_digits(v):
    term = term_of("log_utility", 1, weight=[2], shift=[[0]])
    ((z,),) = term.prox(np.array([[v]]), np.ones((1, 1)), np.zeros((1, 1)))
    assert z > 0 and 2 / z + max(v, 0) == pytest.approx(z - min(v, 0), rel=1e-14)
