"""Floats of all sizes, with those whose spelling is special."""

import numpy as np

RANDOM = np.random.default_rng(0)
EDGES = [0.0, -0.0, 1e-4, 9.9e-5, 1e15, 1e16, 9999999999999998.0, 5e-324, np.inf, -np.inf, np.nan]
FLOATS = np.append(RANDOM.normal(size=40_000) * 10.0 ** RANDOM.integers(-9, 20, 40_000), EDGES)
