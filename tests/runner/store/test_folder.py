"""One run at a time writes to a folder."""

import errno
import fcntl
import os
from pathlib import Path

import pytest

import cpgd
from cpgd.runner.store.folder import LOCK, locked

OUT = Path("out")


def assert_in_use():
    with pytest.raises(cpgd.InputError, match="another run is writing there"), locked(OUT):
        pass


def test_the_lock_holds_where_only_writable_files_can_be_locked(monkeypatch):
    def as_on_nfs(descriptor, operation, flock=fcntl.flock):
        if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
            raise OSError(errno.EBADF, "Bad file descriptor")
        flock(descriptor, operation)

    monkeypatch.setattr(fcntl, "flock", as_on_nfs)
    with locked(OUT):
        assert_in_use()
        assert_in_use()  # the refused run has not taken the lock away
    assert os.listdir(OUT) == []


def test_an_earlier_releases_lock_is_honored():
    OUT.mkdir()
    descriptor = os.open(OUT, os.O_RDONLY)
    fcntl.flock(descriptor, fcntl.LOCK_EX)
    assert_in_use()
    os.close(descriptor)


def test_the_file_that_a_killed_run_leaves_is_no_obstacle():
    OUT.mkdir()
    (OUT / LOCK).touch()
    assert cpgd.run("bandwidth", out=OUT).status == "converged"
    assert not list(OUT.glob(".*"))
