import fcntl
import subprocess
import sys
from contextlib import contextmanager

import pytest
from fsspec.implementations.memory import MemoryFileSystem

from soundalike.errors import StoreError
from soundalike.storage import locks


@contextmanager
def writer_in_another_process(folder):
    program = f"""
from soundalike.storage import locks
locks._HEARTBEAT = 0.05
with locks.writer_lock({str(folder)!r}):
    print(flush=True)
    input()
"""
    with subprocess.Popen(
        [sys.executable, "-c", program], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as writer:
        writer.stdout.readline()
        try:
            yield writer
        finally:
            writer.kill()


@pytest.fixture
def another_host(monkeypatch):
    """As on NFS, a lock on a folder is granted whatever other hosts hold."""
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    monkeypatch.setattr(locks, "_host", lambda: b"another", raising=False)
    monkeypatch.setattr(locks, "_HEARTBEAT", 0.05)


def test_a_writer_on_another_host_is_refused_until_the_first_has_died(tmp_path, another_host, monkeypatch):
    with writer_in_another_process(tmp_path), pytest.raises(StoreError, match="being changed by another"):
        locks.writer_lock(str(tmp_path)).__enter__()
    monkeypatch.setattr(locks, "_STALE", 0.2)
    with locks.writer_lock(str(tmp_path)) as check:
        check()
    assert not list(tmp_path.iterdir())


def test_a_killed_writer_of_this_host_is_not_waited_for(tmp_path, monkeypatch):
    with writer_in_another_process(tmp_path):
        pass
    monkeypatch.setattr(locks.time, "sleep", pytest.fail)
    with locks.writer_lock(str(tmp_path)) as check:
        check()
    assert not list(tmp_path.iterdir())


def test_a_writer_that_was_taken_for_dead_learns_of_it(tmp_path):
    with locks.writer_lock(str(tmp_path)) as check:
        (tmp_path / "lease").write_text("another's")
        with pytest.raises(StoreError, match="being changed by another"):
            check()
    assert (tmp_path / "lease").read_text() == "another's"


def test_a_service_with_no_conditional_put_still_gives_one_lease(monkeypatch):
    def put(self, path, value, mode="overwrite"):
        if mode == "create":
            raise OSError(
                "NotImplemented: A header you provided implies functionality that is not implemented"
            )
        real(self, path, value)

    real = MemoryFileSystem.pipe_file
    monkeypatch.setattr(MemoryFileSystem, "pipe_file", put)
    monkeypatch.setattr(locks, "_HEARTBEAT", 0.05)
    with locks.writer_lock("memory://plain") as check:
        with pytest.raises(StoreError, match="being changed by another"):
            locks.writer_lock("memory://plain").__enter__()
        check()
