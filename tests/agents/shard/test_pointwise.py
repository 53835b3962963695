"""The compiled arithmetic of a check, held to the numpy one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cpgd.agents import compiled
from cpgd.agents.shard import pointwise


def calls_of_a_check(random, own):
    """Return arguments for each function, over many magnitudes and with zeros among them."""

    def sizes(count=own):
        return 10 ** random.uniform(-40, 40, count)

    def amounts(count=own):
        return sizes(count) * (random.random(count) < 0.7)

    x, unit, weights = random.normal(size=own), sizes(), sizes(own + 3)
    signed, copies = amounts() * random.choice([-1, 1], own), random.integers(1, 5, own) * 1.0
    lower, upper = x - random.choice([0, 1, np.inf], own), x + random.choice([0, 1, np.inf], own)
    index = random.integers(own + 3, size=3 * own)
    movement, first = random.random((own, 2)) / weights[:own, None], weights[:own] * 200 ** (x / 3)
    return {
        "finish_residuals": [amounts(), signed, amounts(), amounts(), x, weights, copies, 0.3],
        "balance_weights": [
            movement,
            0.5,
            2.0,
            weights,
            copies,
            first,
            5e-3,
            300.0,
            np.e,
            np.zeros(own),
        ],
        "norms_in_units": [unit, signed],
        "component_scales": [x, unit, 1e-3, 1e-3, np.zeros(own)],
        "slope_sums": [amounts() ** 3, sizes(), unit**3],
        "worst_primal_residual": [amounts(), sizes(), amounts()],
        "worst_dual_residual": [amounts(), amounts(), amounts(), unit, 7.0],
        "sum_displacements": [random.normal(size=3 * own), index, weights, np.ones((2, own))],
        "support_function": [
            x,
            np.stack([signed, amounts()]),
            sizes(),
            unit,
            0.1,
            lower,
            upper,
            1e8,
        ],
    }


@pytest.mark.parametrize("seed", range(30))
def test_the_arithmetic_of_a_check_agrees_and_hides_no_nan(seed):
    own, spoiled = [1, 2, 7, 64, 301][seed % 5], seed >= 20
    twins = [calls_of_a_check(np.random.default_rng(seed), own) for _ in range(2)]
    for name in twins[0]:
        outcomes = []
        functions = getattr(compiled.loops, name), getattr(pointwise, name).__wrapped__
        for function, calls in zip(functions, twins, strict=True):
            if spoiled:
                calls[name][0].flat[own // 2] = np.nan
            answer = function(*calls[name])
            parts = answer if isinstance(answer, tuple) else [] if answer is None else [answer]
            outcomes.append(np.concatenate([np.ravel(each) for each in (*parts, *calls[name])]))
        assert_allclose(*outcomes, rtol=1e-9, err_msg=name)


def test_every_twin_is_compared():
    twins = {name for name, each in vars(pointwise).items() if hasattr(each, "__wrapped__")}
    assert twins == set(calls_of_a_check(np.random.default_rng(0), 3))
