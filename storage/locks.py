"""One writer at a time. A lock never outlives its holder for long, however the holder ends."""

import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from soundalike.errors import StoreError
from soundalike.files import locations

try:
    import fcntl

    _HAS_FLOCK = True
except ImportError:  # Windows
    _HAS_FLOCK = False

LEASE = "lease"
_HEARTBEAT, _STALE = 2.0, 15.0  # seconds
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
    """A lock on a folder holds on one host only, even on NFS. The lease holds everywhere."""
    if not locations.is_url(location):
        with locations.naming_failures(location, "write"):
            os.makedirs(location, exist_ok=True)
    with _folder_lock(location) if can_flock(location) else nullcontext(), _lease(location) as check:
        yield check


def _busy(location: str) -> StoreError:
    return StoreError(f"{location} is being changed by another command; try again when that has finished")


@contextmanager
def _folder_lock(location: str) -> Iterator[None]:
    """It refuses at once, and it is the only lock that the first release takes on a folder."""
    with locations.naming_failures(location, "write"):
        descriptor = os.open(location, os.O_RDONLY)
    try:
        if not flock(descriptor):
            raise _busy(location)
        yield
    finally:
        os.close(descriptor)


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
            system.pipe_file(path, content, mode="create" if new else "overwrite")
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
