"""What cpgd makes of a launcher's variables, and how it starts MPI."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import cpgd
from cpgd.runner.launch.mpi.joining import launched_by

STEP = {"SLURM_JOB_ID": 7, "SLURM_STEP_ID": 0, "SLURM_STEP_NUM_TASKS": 2, "SLURM_PROCID": 0}
SHELL = STEP | {"SLURM_PTY_PORT": 4000, "SLURM_TASK_PID": os.getpgrp() + 1}
PMI = {"PMI_SIZE": 2, "PMI_RANK": 0}


def export(monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, str(value))


@pytest.mark.parametrize(
    ("variables", "job"),
    [
        (STEP, ("Slurm", 2, 0)),
        (STEP | PMI, ("Slurm", 2, 0)),
        (STEP | PMI | {"SLURM_STEP_NUM_TASKS": 1, "PMI_SIZE": 1}, None),
        (SHELL, None),
        (SHELL | PMI, None),
        (SHELL | {"SLURM_TASK_PID": os.getpgrp()}, ("Slurm", 2, 0)),
        (SHELL | {"SLURM_PROCID": 1}, ("Slurm", 2, 1)),
        (SHELL | PMI | {"MPI_LOCALRANKID": 0}, ("MPICH", 2, 0)),
        (SHELL | {"OMPI_COMM_WORLD_SIZE": 3, "OMPI_COMM_WORLD_RANK": 1}, ("Open MPI", 3, 1)),
    ],
)
def test_who_is_a_rank_under_slurm(monkeypatch, variables, job):
    export(monkeypatch, variables)
    assert launched_by() == job


STARTS_MPI = """
import os, mpi4py
mpi4py.rc(initialize=False, finalize=True)
from mpi4py import MPI
from cpgd.runner.launch.mpi.joining import join

real, seen = MPI.Init_thread, []
MPI.Init_thread = lambda level: seen.append(os.environ.get("OMPI_MCA_btl")) or real(level)
world = join()
if world.rank == 0:
    print(*seen, os.environ.get("OMPI_MCA_btl"))
world.close()
"""


@pytest.mark.parametrize("chosen", [None, "self,sm"])
def test_ranks_on_one_machine_probe_for_no_fabric_unless_a_file_chooses(chosen, mpirun):
    version = subprocess.check_output([mpirun(2)[0], "--version"], text=True, timeout=60)
    if "(Open MPI) 5" not in version:
        pytest.skip("needs Open MPI 5")
    Path(".openmpi").mkdir()
    Path(".openmpi/mca-params.conf").write_text(f"btl = {chosen}\n" if chosen else "")
    command, home = [*mpirun(2), sys.executable, "-c", STARTS_MPI], {"HOME": os.getcwd()}
    seen = subprocess.check_output(command, env=os.environ | home, text=True, timeout=60).split()
    assert seen == ([chosen] * 2 if chosen else ["^ofi,openib,uct", "None"])


def test_separate_jobs_from_srun_are_told_its_option(cli):
    errors = cli("run", "paper", env={k: str(v) for k, v in STEP.items()}, code=2).stderr
    assert "`--mpi=pmix`" in errors
    assert "`--mpi=pmi2`" in errors


def test_ranks_start_here_inside_an_allocation(monkeypatch):
    allocation = {"SLURM_JOBID": 7, "SLURM_NODELIST": "localhost", "HYDRA_BOOTSTRAP": "slurm"}
    export(monkeypatch, SHELL | PMI | allocation)
    assert cpgd.run("bandwidth", ranks=3).ranks == 3
