"""Ranks that cpgd starts stay on this machine, and keep to the site's and the user's settings."""

import json
import os
import subprocess
import sys
from pathlib import Path

import clarabel
import pytest

import cpgd
from cpgd.agents import conic
from cpgd.runner.launch.local import local_environment
from cpgd.runner.launch.mca_files import not_in_files
from cpgd.runner.launch.mpi_setup import NO_FABRIC, find_mpirun

# What Open MPI and MPICH read to find a job's hosts. Each allocation has one slot, on this machine.
ALLOCATIONS = {
    "PBS": {"PBS_JOBID": "7.head", "PBS_ENVIRONMENT": "PBS_BATCH", "PBS_NODEFILE": "hosts"},
    "LSF": {"LSB_JOBID": "7", "LSB_MCPU_HOSTS": "localhost 1", "LSB_AFFINITY_HOSTFILE": "hosts"},
    "Grid Engine": {"PE_HOSTFILE": "hosts", "HYDRA_RMK": "sge"},
}
SPY = """
import json, os, pathlib

class Spy:
    def __init__(self, agent):
        self.x = agent.start
        pathlib.Path(f"{os.getpid()}.seen").write_text(json.dumps(dict(os.environ)))

    def send(self, k):
        return None

    def receive(self, k, inbox):
        pass
"""


def environments_of_ranks():
    Path("spy.py").write_text(SPY)
    method = {"name": "python", "factory": "spy.py:Spy"}
    ring = {"agents": [{"ids": range(2)}], "network": {"generator": "path"}}
    cpgd.run(cpgd.Scenario(**ring, method=method, stop={"iterations": 1}), ranks=2)
    Path(f"{os.getpid()}.seen").unlink()
    seen = [json.loads(path.read_text()) for path in Path().glob("*.seen")]
    assert len(seen) == 2
    return seen


@pytest.mark.parametrize("scheduler", ALLOCATIONS)
def test_an_allocation_is_hidden_from_mpirun(monkeypatch, scheduler):
    for name, value in (ALLOCATIONS[scheduler] | {"PBS_O_WORKDIR": "here"}).items():
        monkeypatch.setenv(name, value)
    assert os.environ.keys() - local_environment().keys() == ALLOCATIONS[scheduler].keys()


def test_ranks_start_here_in_a_batch_job_with_the_users_btl(monkeypatch):
    Path("hosts").write_text("localhost\n")
    Path(".openmpi").mkdir()
    Path(".openmpi/mca-params.conf").write_text("btl = self,vader\n")
    variables = {name: value for each in ALLOCATIONS.values() for name, value in each.items()}
    for name, value in (variables | {"HOME": os.getcwd()}).items():
        monkeypatch.setenv(name, value)
    for seen in environments_of_ranks():
        assert not variables.keys() & seen.keys()
        assert seen.get("OMPI_MCA_btl") in (None, "self,vader")


@pytest.mark.parametrize(
    ("file", "variables"),
    [
        (".openmpi/mca-params.conf", {"HOME": "."}),
        ("site/etc/openmpi-mca-params.conf", {}),
        ("moved/etc/openmpi-mca-params.conf", {"OPAL_PREFIX": "moved"}),
        ("conf/openmpi-mca-params.conf", {"OPAL_SYSCONFDIR": "conf"}),
        ("b.conf", {"OMPI_MCA_mca_base_param_files": "a.conf,b.conf"}),
        ("tuned", {"OMPI_MCA_mca_base_envar_file_prefix": "tuned"}),
    ],
)
def test_a_btl_in_a_file_is_kept(monkeypatch, file, variables):
    for name, value in ({"HOME": "nowhere"} | variables).items():
        monkeypatch.setenv(name, value)
    Path(file).parent.mkdir(parents=True, exist_ok=True)
    for text, defaults in [
        ("# btl = self\nbtl_tcp_if_include = lo\n", NO_FABRIC),
        ("pml = ob1\r\n  btl=self,tcp  # ours\r\n", {}),
        ("--mca pml ob1 --mca btl self,tcp\n", {}),
    ]:
        Path(file).write_text(text)
        assert not_in_files(NO_FABRIC, ["site/bin/mpirun"]) == defaults


# Stands for an mpirun that puts one rank where the launcher's folder is not.
ELSEWHERE = """#!{python}
import os, sys
*command, python, flag, dash_m, module, mailbox = sys.argv[1:]
script = 'm=$1; [ "${{OMPI_COMM_WORLD_RANK:-$PMI_RANK}}" = {rank} ] && m=$1/absent; '
script += 'exec "$0" -P -m ' + module + ' "$m"'
os.execv("{mpirun}", ["{mpirun}", *command, "sh", "-c", script, python, mailbox])
"""


@pytest.mark.parametrize("rank", [0, 1])
def test_a_rank_that_cannot_see_the_mailbox_says_so(cli, rank):
    wrapper = Path("elsewhere").absolute()
    wrapper.write_text(ELSEWHERE.format(python=sys.executable, mpirun=find_mpirun()[0], rank=rank))
    wrapper.chmod(0o755)
    variables = {"CPGD_MPIRUN": str(wrapper)}
    errors = cli("run", "bandwidth", "-n", 2, env=variables, code=1, timeout=60).stderr
    assert f"rank {rank}, on {os.uname().nodename}, cannot read the launcher's folder" in errors


@pytest.mark.parametrize(
    ("variables", "threads"),
    [
        ({}, 0),
        ({"OMP_NUM_THREADS": "1"}, 1),
        ({"OMP_NUM_THREADS": "3,1"}, 3),
        ({"OMP_NUM_THREADS": "", "OPENBLAS_NUM_THREADS": "2"}, 2),
        ({"OMP_NUM_THREADS": "1", "RAYON_NUM_THREADS": "4"}, 4),
    ],
)
def test_clarabel_keeps_to_the_thread_limit(monkeypatch, variables, threads):
    for name in conic.THREAD_LIMITS:
        monkeypatch.delenv(name, raising=False)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    seen, real = set(), clarabel.DefaultSolver
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    monkeypatch.setattr(
        clarabel, "DefaultSolver", lambda *given: seen.add(given[-1].max_threads) or real(*given)
    )
    cpgd.run("bandwidth", verify=True)
    assert seen == {threads}


TUNES = """
import ctypes, sys, types
import cpgd
from cpgd.runner.cli import main
from cpgd.runner.launch import heap, job, launcher, start

calls = []
libc = types.SimpleNamespace(mallopt=lambda *_: calls.append(1), malloc_trim=calls.append)
heap.ctypes = types.SimpleNamespace(CDLL=lambda _: libc)
job.LARGE_PROGRAM, start.LARGE_FILE, launcher.cores = 0, 0, lambda: 2
cpgd.run("s.yaml", ranks=2)
assert not calls
sys.argv[1:] = ["run", "s.yaml", "-n", "2"]
assert main() == 0 and calls
"""


def test_only_the_command_tunes_the_allocator():
    Path("a.csv").write_text("id\n1\n2\n")
    Path("s.yaml").write_text("agents:\n  - ids: {file: a.csv}\n")
    subprocess.run([sys.executable, "-c", TUNES], check=True, timeout=100)
