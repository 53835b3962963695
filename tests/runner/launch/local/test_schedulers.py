"""Ranks that cpgd starts stay on this machine, and keep to the user's settings."""

import json
import os
from pathlib import Path

import pytest

import cpgd
from cpgd.runner.launch.local.schedulers import local_environment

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
