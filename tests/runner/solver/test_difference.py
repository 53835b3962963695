"""A difference holds only what has changed, and turns the old value into the new one."""

import numpy as np
from numpy.testing import assert_array_equal

from cpgd.agents.batch import Batch
from cpgd.runner.solver.difference import Rows, applied, differ, difference


def test_only_changed_rows_are_sent_and_the_rest_is_shared():
    old = Batch("box", np.arange(6)[:, None], np.arange(6), {"upper": np.ones((6, 1))})
    upper = np.ones((6, 1))
    upper[4] = 7
    change = difference(old, old._replace(label=old.label.copy(), params={"upper": upper}))
    (of_params,) = change.values()
    assert isinstance(of_params["upper"], Rows) and of_params["upper"].rows.tolist() == [4]
    new = applied(old, change)
    assert_array_equal(new.params["upper"], upper)
    assert new.label is old.label and old.params["upper"].max() == 1


def test_a_nan_that_stays_is_no_change():
    assert not differ([float("nan"), np.array([np.nan, 1])], [np.nan, np.array([np.nan, 1])])
    assert differ(np.array([np.nan, 1]), np.array([0.0, 1]))
