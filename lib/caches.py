"""Where soundalike keeps what it can make again."""

import contextlib
import math
import os
import shutil
import threading
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from soundalike.errors import InputError

VARIABLE = "SOUNDALIKE_CACHE"
CAP_VARIABLE = "SOUNDALIKE_CACHE_GB"
_DEFAULT_CAP_GB = 20
_SPARED = 1e9  # bytes of its disk that it leaves to others, such as the store that is being built
_unmeasured: dict[Path, float] = {}  # bytes that this process has written since it last measured a folder


def cache_root() -> Path:
    """``$SOUNDALIKE_CACHE``, or ``soundalike`` in the user's cache folder."""
    if chosen := os.environ.get(VARIABLE):
        return Path(chosen).expanduser().absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "soundalike"


def cache_folder(name: str) -> Path:
    """The folder for one kind of cached file, made if it is missing."""
    folder = cache_root() / name
    folder.mkdir(parents=True, exist_ok=True)
    return folder


class CappedFolder:
    """Files whose least recently used go when the cap is passed. Any number of processes may share one."""

    def __init__(self, name: str) -> None:
        self.folder = cache_root() / name
        try:
            self.cap = float(os.environ.get(CAP_VARIABLE) or _DEFAULT_CAP_GB) * 1e9
        except ValueError:
            raise InputError(f"{CAP_VARIABLE} must be a number of gigabytes") from None

    def find(self, name: str) -> Path | None:
        """The file's path if it is there, marked as just used."""
        path = self.folder / name
        with contextlib.suppress(OSError):
            os.utime(path)
        return path if os.path.isfile(path) else None

    def put(self, name: str, size: int, write: Callable[[BinaryIO], object]) -> None:
        """Keep a file if there is room. A cache that cannot be written costs time, never a result."""
        path = self.folder / name
        draft = path.with_name(f"{os.getpid()}-{threading.get_ident()}.draft")
        if size > self.cap:
            return
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if shutil.disk_usage(path.parent).free < size + _SPARED:
                return
            with draft.open("wb") as file:
                write(file)
            draft.replace(path)
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()
        # Measuring walks the whole folder, so it is done on the first write and then now and again.
        _unmeasured[self.folder] = _unmeasured.get(self.folder, math.inf) + size
        if _unmeasured[self.folder] > self.cap / 50:
            _unmeasured[self.folder] = 0
            self._trim()

    def _trim(self) -> None:
        entries = []
        for folder, _, names in os.walk(self.folder):
            for name in names:
                with contextlib.suppress(OSError):
                    status = os.stat(path := os.path.join(folder, name))
                    entries.append((status.st_mtime_ns, status.st_size, path))
        excess = sum(size for _, size, _ in entries) - 0.9 * self.cap
        for _, size, path in sorted(entries):
            if excess <= 0:
                break
            excess -= size
            with contextlib.suppress(OSError):
                os.unlink(path)
                os.rmdir(os.path.dirname(path))
