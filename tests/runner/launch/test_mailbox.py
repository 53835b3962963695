"""The folder through which the launcher and its ranks talk."""

import os
import sys
from pathlib import Path

import pytest

from cpgd.runner.launch.mpi.mpirun import find_mpirun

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
    wrapper.write_text(
        ELSEWHERE.format(python=sys.executable, mpirun=find_mpirun().program, rank=rank)
    )
    wrapper.chmod(0o755)
    variables = {"CPGD_MPIRUN": str(wrapper)}
    errors = cli("run", "bandwidth", "-n", 2, env=variables, code=1, timeout=60).stderr
    assert f"rank {rank}, on {os.uname().nodename}, cannot read the launcher's folder" in errors
