"""Pairs of numbers as keys."""

from itertools import product

import numpy as np

from cpgd.comm.keys import pack, unpack

PAIRS = list(product([-1, 0, 1, 2**31 - 1], [0, 1, 2**31, 2**32 - 1]))  # sorted


def test_keys_sort_as_their_pairs_and_give_them_back():
    keys = pack(*np.array(PAIRS).T)
    assert (keys[1:] > keys[:-1]).all()
    assert list(zip(*unpack(keys), strict=True)) == PAIRS


def test_keys_have_the_values_that_checkpoints_store():
    assert [pack(*pair) for pair in PAIRS] == [first * 2**32 + second for first, second in PAIRS]


def test_arrays_broadcast():
    keys = pack(np.array([[1], [2]]), np.arange(3, dtype=np.int32))
    assert keys.tolist() == [[pack(first, second) for second in range(3)] for first in (1, 2)]
