"""The lock of a folder on a file system that has no flock."""

import errno
import fcntl
import os
import time

import pytest

from cpstream.io.storage import folder
from cpstream.io.storage.folder import LOCK, BusyError, LocalFolder


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def out(request, tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(folder, "LEASE", 0.6)
    return LocalFolder(tmp_path)


def test_a_live_writer_keeps_the_lease(out):
    with out.lock("manifest", patience=0) as writer:
        with pytest.raises(BusyError), out.lock("manifest", patience=0.9):
            pass
        writer.commit("manifest", b"first")
    with out.lock("manifest", patience=0) as writer:
        writer.commit("manifest", b"second")
    assert out.read("manifest") == b"second"


def test_a_lease_that_a_dead_writer_left_is_taken_over(out):
    marker = out.root / f"{LOCK}.lease"
    with out.lock("manifest", patience=0):
        left = marker.read_bytes()
    marker.write_bytes(left)
    began = time.monotonic()
    with out.lock("manifest", patience=30) as writer:
        assert time.monotonic() - began >= folder.LEASE
        marker.write_bytes(left)  # and is overtaken in turn
        with pytest.raises(BusyError):
            writer.commit("manifest", b"late")
