"""Finding the mpirun of a site's MPI."""

from pathlib import Path

import pytest

from cpgd.runner.launch.mpi.mpirun import find_mpirun


@pytest.mark.parametrize("folder", ["lib", "lib/x86_64-linux-gnu"])
def test_the_mpirun_beside_a_sites_libmpich_is_found(monkeypatch, folder):
    mpirun = Path("site/bin/mpiexec.hydra").absolute()
    mpirun.parent.mkdir(parents=True)
    mpirun.write_text("#!/bin/sh\necho HYDRA build details\n")
    mpirun.chmod(0o755)
    library = Path("site", folder, "libmpich.so.12").absolute()
    monkeypatch.setattr(
        "cpgd.runner.launch.mpi.mpirun.PROBE", f"print('MPICH'); print('{library}')"
    )
    monkeypatch.delenv("CPGD_MPIRUN", raising=False)
    assert find_mpirun() == (str(mpirun), False)
