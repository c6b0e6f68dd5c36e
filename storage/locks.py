"""One writer at a time. A lock never outlives its holder for long, however the holder ends."""

import fcntl
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

from soundalike.errors import StoreError
from soundalike.files import locations

LEASE = "lease"
_HEARTBEAT, _STALE = 2.0, 15.0  # seconds
Check = Callable[[], None]  # raises if the lock has been lost


def writer_lock(location: str) -> AbstractContextManager[Check]:
    return _lease(location) if locations.is_url(location) else _folder_lock(location)


def _busy(location: str) -> StoreError:
    return StoreError(f"{location} is being changed by another command; try again when that has finished")


@contextmanager
def _folder_lock(location: str) -> Iterator[Check]:
    with locations.naming_failures(location, "write"):
        os.makedirs(location, exist_ok=True)
        descriptor = os.open(location, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise _busy(location) from None
        except OSError:  # NFS locks no folders
            with _lease(location) as check:
                yield check
            return
        yield lambda: None
    finally:
        os.close(descriptor)


@contextmanager
def _lease(location: str) -> Iterator[Check]:
    """An object that its holder keeps rewriting. One that stops changing is taken over: no clocks are compared."""
    system, path = locations.filesystem(locations.join(location, LEASE))
    token, finished = os.urandom(16).hex().encode(), threading.Event()

    def read() -> bytes | None:
        system.invalidate_cache()
        with locations.naming_failures(location), suppress(FileNotFoundError):
            return bytes(system.cat_file(path))
        return None

    def check() -> None:
        if not (read() or b"").startswith(token):
            raise _busy(location)

    def beat() -> None:
        while not finished.wait(_HEARTBEAT):
            with suppress(Exception):  # a lost lease shows when the writer checks before it publishes
                check()
                system.pipe_file(path, token + os.urandom(8))

    if (seen := read()) is not None:
        deadline = time.monotonic() + _STALE
        while (now := read()) == seen and time.monotonic() < deadline:
            time.sleep(_HEARTBEAT / 2)
        if now not in (seen, None):
            raise _busy(location)
    with locations.naming_failures(location, "write"), suppress(FileExistsError):
        system.pipe_file(path, token, mode="overwrite" if seen else "create")
    check()
    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield check
    finally:
        finished.set()
        heart.join()
        with suppress(Exception):
            check()
            system.rm_file(path)
