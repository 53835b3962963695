"""The cores that a container's limits leave."""

import os
from pathlib import Path

import pytest

from cpgd.runner.launch.local.cores import cores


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
