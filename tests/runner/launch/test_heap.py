"""A user's process keeps its allocator's settings."""

import subprocess
import sys
from pathlib import Path

TUNES = """
import ctypes, sys, types
import cpgd
from cpgd.runner.cli import main
from cpgd.runner.launch import heap, launcher, start
from cpgd.runner.launch.local import job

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
