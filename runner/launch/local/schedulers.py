"""The environment in which mpirun starts its ranks on this machine, even inside a batch job."""

import os
import re
from typing import NamedTuple


class Scheduler(NamedTuple):
    signs: set[str]  # any of these variables shows that this process is in one of its jobs
    allocation: str  # a pattern for those by which an mpirun finds the job's hosts


SCHEDULERS = {
    "Slurm": Scheduler(
        {"SLURM_JOB_ID", "SLURM_JOBID"}, r"SLURM_(JOB_?ID|(JOB_)?NODELIST|STEP.*|PROCID|PTY_.*)"
    ),
    "PBS": Scheduler({"PBS_JOBID", "PBS_NODEFILE"}, r"PBS_(JOBID|ENVIRONMENT|NODEFILE)"),
    "LSF": Scheduler(
        {"LSB_JOBID", "LSB_MCPU_HOSTS"},
        r"LSB_(JOBID|(MCPU_)?HOSTS|DJOB_(HOST|RANK)FILE|AFFINITY_HOSTFILE)",
    ),
    "Grid Engine": Scheduler({"PE_HOSTFILE"}, r"PE_HOSTFILE"),
}
# The ranks would take the job's PMI server for theirs. A site may also tell mpirun outright to ask
# the scheduler, or to read its host file.
IN_ANY_JOB = (
    r"PMI_.*|PMIX_(?!MCA_|PREFIX|INSTALL_PREFIX).*"
    r"|(I_MPI_)?HYDRA_(BOOTSTRAP.*|LAUNCHER.*|RMK|HOST_FILE)"
    r"|(OMPI|PRTE)_MCA_(ras|plm|(orte|prte)_default_hostfile)"
)


def local_environment() -> dict[str, str]:
    """Return this process's environment, without what shows mpirun a batch job's allocation.

    Other nodes cannot see the mailbox, and under Slurm a new step would wait for as long as another
    step holds the cores.
    """
    patterns = [each.allocation for each in SCHEDULERS.values() if each.signs & os.environ.keys()]
    if not patterns:
        return dict(os.environ)
    hidden = re.compile("|".join([*patterns, IN_ANY_JOB]))
    return {name: value for name, value in os.environ.items() if not hidden.fullmatch(name)}
