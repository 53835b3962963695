"""End the ranks of an mpirun that has died, so that none writes on after the launcher returns."""

import os
import signal
import time
from contextlib import suppress
from pathlib import Path

PATIENCE = 5.0  # seconds


def end_strays(mailbox: Path) -> None:
    """Without Linux's /proc they are left to notice the loss themselves."""
    deadline = time.monotonic() + PATIENCE
    while (strays := _ranks(mailbox)) and time.monotonic() < deadline:
        for process in strays:
            with suppress(OSError):
                os.kill(process, signal.SIGKILL)
        time.sleep(0.01)


def _ranks(mailbox: Path) -> list[int]:
    """They have left mpirun's process group, but the end of their command line is theirs alone."""
    ending = os.fsencode(f"\0cpgd.runner.launch\0{mailbox}\0")
    found = []
    with suppress(OSError):
        for name in filter(str.isdigit, os.listdir("/proc")):
            with suppress(OSError):
                if Path("/proc", name, "cmdline").read_bytes().endswith(ending):
                    found.append(int(name))
    return found
