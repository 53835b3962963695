"""How a curve is drawn."""

import numpy as np
import pytest

from cpgd.runner.report.curves import envelope


def test_fast_swings_are_drawn_through_their_peaks():
    k = np.arange(1.0, 10_001)
    swinging = np.abs(np.cos(k / 30)) / k
    x, y = envelope(k, swinging, 0.1)
    assert np.array_equal(y[:200], swinging[:200])
    assert y[x > 1000] == pytest.approx(1 / x[x > 1000], rel=1e-2)
    assert x[-1] > 9_900
    # Rounding noise on a plateau has peaks too, and must not lift it.
    settled = np.where(k < 600, swinging, 1e-4 * (1 + 1e-9 * (k + 5 * np.sin(k))))
    x, y = envelope(k, settled, 0.1)
    assert np.interp(1000, x, y) == pytest.approx(1e-4, rel=1e-3)
    assert np.array_equal(envelope(k, 1 / k, 0.1)[1], 1 / k)
