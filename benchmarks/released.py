"""The released code, as a peer."""

import compileall
import io
import subprocess
import tarfile
from pathlib import Path

from measure import HERE

BEFORE = "3c602b3"
# Python looks beside a script first, and the ranks that it starts look on PYTHONPATH.
COMMAND = """\
import os, sys
os.environ["PYTHONPATH"] = here = os.path.dirname(__file__)
from cpgd.runner import cli
if not cli.__file__.startswith(here):
    sys.exit(f"the installed cpgd hides the released one: {cli.__file__}")
sys.exit(cli.main())
"""


def checked_out(folder: Path) -> str:
    """Lay it out as it installs, and return a script that is its `cpgd` command."""
    for tree in ([f"{BEFORE}:api"], [BEFORE, "agents", "comm", "runner", "scenarios"]):
        command = ["git", "-C", str(HERE.parent), "archive", *tree]
        archive = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
            tar.extractall(folder / "cpgd", filter="data")
    compileall.compile_dir(folder, quiet=1)
    (script := folder / "command.py").write_text(COMMAND)
    return str(script)
