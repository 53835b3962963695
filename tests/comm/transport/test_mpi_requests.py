"""Sums and maxima over real ranks."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

SCRIPT = """
import json, sys
import numpy as np
from mpi4py import MPI
from cpgd.comm.transport import mpi, mpi_requests

mpi_requests.FAN = int(sys.argv[1])
world = mpi.MpiWorld(MPI.COMM_WORLD)
cases = np.load("values.npy")[:, world.rank]
totals = [world.allreduce(row[:cut], row[cut:]) for row in cases for cut in (0, 3, len(row))]
world.close()
with open(f"{world.rank}.json", "w") as file:
    json.dump(totals, file)
"""


@pytest.mark.parametrize("fan", [2, 32])  # the first, as on a cluster, makes several levels
def test_every_rank_gets_the_very_same_totals(fan, mpirun):
    values = np.random.default_rng(0).normal(size=(2, 8, 3000))  # too long to be sent eagerly
    values[1, 7, [0, 5]], values[1, 3, [1, 6]] = np.nan, np.inf
    np.save("values.npy", values)
    subprocess.run([*mpirun(8), sys.executable, "-c", SCRIPT, str(fan)], check=True, timeout=100)
    (text,) = {Path(f"{rank}.json").read_text() for rank in range(8)}
    cases = [(case, cut) for case in values for cut in (0, 3, 3000)]
    for (sums, maxima), (case, cut) in zip(json.loads(text), cases, strict=True):
        assert_allclose(sums, case[:, :cut].sum(axis=0), atol=1e-13)
        assert_allclose(maxima, case[:, cut:].max(axis=0), rtol=0)
