"""How many cores this process may use: those it may run on, within its cgroups' CPU quota."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def cores(process: Path = Path("/proc/self")) -> int:
    if hasattr(os, "sched_getaffinity"):
        allowed = len(os.sched_getaffinity(0))
    else:
        allowed = os.cpu_count() or 1
    quota = min(map(_quota, _cgroups(process)), default=math.inf)
    # Rounded down, since ranks poll, and one that is throttled holds up all.
    return max(1, int(min(allowed, quota)))


def _cgroups(process: Path) -> Iterator[Path]:
    """Yield the folders of the process's CPU cgroups and their parents, whose quotas bind too."""
    with suppress(OSError, ValueError):
        groups = {}
        for line in (process / "cgroup").read_text("utf-8", "surrogateescape").splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                groups["cgroup" if controllers else "cgroup2"] = Path(path)
        for line in (process / "mountinfo").read_text("utf-8", "surrogateescape").splitlines():
            _, _, _, root, mount_point, *_, kind, _, options = line.split(" ")
            if kind in groups and (kind == "cgroup2" or "cpu" in options.split(",")):
                # A container may see only its own part of the tree.
                group = groups[kind]
                inner = group.relative_to(root) if group.is_relative_to(root) else Path()
                yield from (Path(mount_point, part) for part in (inner, *inner.parents))


def _quota(folder: Path) -> float:
    """In cores. Version 2 writes no limit as "max", and version 1 as -1."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            words = b" ".join((folder / name).read_bytes() for name in names).split()
            quota, period = map(int, words)
            if quota > 0 and period > 0:
                return quota / period
    return math.inf
