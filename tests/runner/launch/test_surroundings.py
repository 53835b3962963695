"""What cpgd makes of Slurm's variables, a site's MPI and a container's limits."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import cpgd
from cpgd.runner.launch import mpi_setup
from cpgd.runner.launch.cores import cores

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
    assert mpi_setup.launched_by() == job


STARTS_MPI = """
import os, mpi4py
mpi4py.rc(initialize=False, finalize=True)
from mpi4py import MPI
from cpgd.runner.launch.mpi_setup import join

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


@pytest.mark.parametrize("folder", ["lib", "lib/x86_64-linux-gnu"])
def test_the_mpirun_beside_a_sites_libmpich_is_found(monkeypatch, folder):
    mpirun = Path("site/bin/mpiexec.hydra").absolute()
    mpirun.parent.mkdir(parents=True)
    mpirun.write_text("#!/bin/sh\necho HYDRA build details\n")
    mpirun.chmod(0o755)
    library = Path("site", folder, "libmpich.so.12").absolute()
    monkeypatch.setattr(mpi_setup, "PROBE", f"print('MPICH'); print('{library}')")
    monkeypatch.delenv("CPGD_MPIRUN", raising=False)
    assert mpi_setup.find_mpirun() == (str(mpirun), False)


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": 100000}


@pytest.mark.parametrize(
    ("group", "root", "files", "expected"),
    [
        ("0::/", "/", {"cpu.max": "250000 100000"}, 2),
        ("0::/", "/", {"cpu.max": "50000 100000"}, 1),
        ("0::/", "/", {"cpu.max": "max 100000"}, 16),
        ("0::/", "/", {"cpu.max": "6400000 100000"}, 16),
        ("0::/", "/", {"cpu.max": ""}, 16),
        ("0::/a/b", "/", {"a/b/cpu.max": "800000 100000", "a/cpu.max": "300000 100000"}, 3),
        ("2:cpu,cpuacct:/a\n1:cpuset:/b", "/", version_1("a", 400000), 4),
        ("2:cpu,cpuacct:/a", "/", version_1("a", -1), 16),
        ("2:cpu,cpuacct:/pod/a", "/pod/a", version_1(".", 500000), 5),
        ("nonsense", "/", {}, 16),
    ],
)
def test_the_cores_keep_to_the_cpu_quota(monkeypatch, tmp_path, group, root, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    kind = "cgroup2 cgroup2 rw" if group.startswith("0") else "cgroup cgroup rw,cpu,cpuacct"
    Path("cgroup").write_text(group + "\n")
    Path("mountinfo").write_text(f"33 32 0:30 {root} {tmp_path}/fs rw shared:9 - {kind}\n")
    for name, text in files.items():
        Path("fs", name).parent.mkdir(parents=True, exist_ok=True)
        Path("fs", name).write_text(f"{text}\n")
    assert cores(tmp_path) == expected
    assert cores(tmp_path / "no-proc") == 16
