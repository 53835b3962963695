"""Objects as they travel between ranks."""

import pickle
import re

import numpy as np

from cpgd.comm.transport.pickling import packed


def test_arrays_arrive_with_the_dtype_that_numpys_quick_paths_look_for():
    sent = [np.arange(6.0).reshape(2, 3).T, np.arange(3), np.arange(3.0).astype(">f8")]
    *arrived, pattern = pickle.loads(packed([*sent, re.compile("in copyreg's table")]))
    assert all(np.array_equal(*pair) for pair in zip(arrived, sent, strict=True))
    assert arrived[0].dtype is np.dtype(float) and arrived[1].dtype is np.dtype(np.intp)
    assert all(each.flags.writeable for each in arrived) and pattern.match("in copyreg's table")
