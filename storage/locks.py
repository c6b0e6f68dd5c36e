"""One writer at a time. A lock never outlives its holder for long, however the holder ends."""

import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from soundalike.errors import InputError, StoreError
from soundalike.files import locations

try:
    import fcntl

    _HAS_FLOCK = True
except ImportError:  # Windows
    _HAS_FLOCK = False

LEASE = "lease"
_HEARTBEAT, _STALE = 2.0, 15.0  # seconds
_UNSUPPORTED = ("NotImplemented", "not implemented")
Check = Callable[[], None]  # raises if the lock has been lost
_held: set[bytes] = set()  # the tokens of this process's leases


def can_flock(location: str) -> bool:
    return _HAS_FLOCK and not locations.is_url(location)


def flock(descriptor: int, *, shared: bool = False) -> bool:
    """Gives False if another holds it; a shared lock waits. A file system with no locks refuses nobody."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH if shared else fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    return True


@contextmanager
def writer_lock(location: str) -> Iterator[Check]:
    """A lease, since a lock on a folder holds on one host only, even on NFS."""
    if not locations.is_url(location):
        with locations.naming_failures(location, "write"):
            os.makedirs(location, exist_ok=True)
    with _lease(location) as check:
        yield check


def is_held(location: str) -> bool:
    """Whether a writer is at work. It may take a few seconds to tell."""
    lease, seen = locations.join(location, LEASE), set[bytes]()
    with suppress(InputError):
        seen.add(content := locations.read_bytes(lease))
        if locations.is_url(location) or not _has_ended(content):
            time.sleep(2 * _HEARTBEAT)
            seen.add(locations.read_bytes(lease))
    return len(seen) > 1


def _busy(location: str) -> StoreError:
    return StoreError(f"{location} is being changed by another command; try again when that has finished")


@contextmanager
def _lease(location: str) -> Iterator[Check]:
    """A file that its holder keeps rewriting. One that stops changing is taken over: no clocks are compared."""
    system, path = locations.filesystem(locations.join(location, LEASE))
    token, finished = os.urandom(16).hex().encode(), threading.Event()
    is_local, holder = not locations.is_url(location), b"%s %d %s" % (token, os.getpid(), _host())

    def read() -> bytes | None:
        system.invalidate_cache()
        with locations.naming_failures(location), suppress(FileNotFoundError):
            return bytes(system.cat_file(path))
        return None

    def write(*, new: bool) -> None:
        content = b"%s %s" % (holder, os.urandom(8).hex().encode())
        if not is_local:
            _upload(system, path, content, new)
            return
        with open(path, "xb" if new else "r+b") as file:  # in place, so that no reader finds it empty
            file.write(content)
            file.truncate()

    def check() -> None:
        if not (read() or b"").startswith(token):
            raise _busy(location)

    def beat() -> None:
        while not finished.wait(_HEARTBEAT):
            with suppress(Exception):  # a lost lease shows when the writer checks before it publishes
                check()
                write(new=False)

    now = seen = read()
    if seen is not None and not (is_local and _has_ended(seen)):
        deadline = time.monotonic() + _STALE
        while (now := read()) == seen and time.monotonic() < deadline:
            time.sleep(_HEARTBEAT / 2)
        if now not in (seen, None):
            raise _busy(location)
    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    _held.add(token)
    try:
        with locations.naming_failures(location, "write"), suppress(FileExistsError, FileNotFoundError):
            if is_local and now is not None:
                os.unlink(path)  # it may be another user's
            write(new=is_local or now is None)
        check()
        yield check
    finally:
        finished.set()
        heart.join()
        with suppress(BaseException):  # the work is over; a lease that stays is taken over
            if (last := read()) == b"" or (last or b"").startswith(token):  # a full disk leaves it empty
                system.rm_file(path)
        _held.discard(token)


def _upload(system: Any, path: str, content: bytes, new: bool) -> None:
    """A service with no conditional PUT lets the last writer win. So a rival gets time to land before the check."""
    try:
        system.pipe_file(path, content, mode="create" if new else "overwrite")
    except Exception as error:
        if not (new and any(sign in f"{error!r} {error.__cause__!r}" for sign in _UNSUPPORTED)):
            raise
        if not system.exists(path):
            system.pipe_file(path, content)
        time.sleep(_HEARTBEAT)


def _host() -> bytes:
    """Containers of one machine differ in name, and machines may share one, so Linux's boot id is better."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_bytes().strip()
    return socket.gethostname().encode().hex().encode()


def _has_ended(lease: bytes) -> bool:
    """Whether its holder was a process of this host that writes no more."""
    import psutil

    try:
        token, pid, host, _ = lease.split()
        if host != _host():
            return False
        if int(pid) == os.getpid():
            return token not in _held
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except (ValueError, psutil.Error) as error:
        return isinstance(error, psutil.NoSuchProcess)
