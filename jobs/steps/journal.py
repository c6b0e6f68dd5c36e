"""Results that an interrupted job goes on from. They gather in ``OUTPUT.unfinished``."""

import json
import math
import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from typing import Any

from soundalike.errors import InputError
from soundalike.files import locations

_SAVE_EVERY, _MOST_UNSAVED = 2.0, 1024  # seconds, and entries
_OWN_NAME = re.compile(r"\d{19}\.json|\.\d{19}\.json\.\w+\.tmp")


class Journal:
    """It touches only its own files. If the user has a file or folder of its name, it takes the next name."""

    def __init__(self, output: str) -> None:
        names = (f"{output}.unfinished" + (f"-{n}" if n > 1 else "") for n in count(1))
        self._folder = next(name for name in names if _own_files(name) or not _exists(name))
        self._unsaved: list[Any] = []
        self._save()  # a place that cannot be written is refused before the work
        self._saved_at = -math.inf

    def entries(self) -> Iterator[Any]:
        """What earlier runs added."""
        for location in _own_files(self._folder):
            with suppress(InputError, ValueError, TypeError):
                yield from json.loads(locations.read_bytes(location))

    def add(self, entry: object) -> None:
        """``entry`` is anything that JSON can hold."""
        self._unsaved.append(entry)
        if time.monotonic() > self._saved_at + _SAVE_EVERY or len(self._unsaved) >= _MOST_UNSAVED:
            self._save()

    def close(self) -> None:
        if self._unsaved:
            self._save()

    def remove(self) -> None:
        self._unsaved = []
        for location in _own_files(self._folder):
            system, path = locations.filesystem(location)
            with locations.naming_failures(location, "write"), suppress(FileNotFoundError):
                system.rm_file(path)  # `rm` would take the name for a pattern
        system, path = locations.filesystem(self._folder)
        if "file" in system.protocol:
            with suppress(OSError):
                os.rmdir(path)

    def _save(self) -> None:
        name = locations.join(self._folder, f"{time.time_ns():019}.json")
        locations.write_atomically(name, json.dumps(self._unsaved).encode())
        self._unsaved, self._saved_at = [], time.monotonic()


def _own_files(folder: str) -> list[str]:
    system, path = locations.filesystem(folder)
    system.invalidate_cache()
    if not locations.is_folder(folder):
        return []
    with locations.naming_failures(folder):
        names = sorted(entry.rpartition("/")[2] for entry in system.ls(path, detail=False))
    return [locations.join(folder, name) for name in names if _OWN_NAME.fullmatch(name)]


def _exists(location: str) -> bool:
    return os.path.islink(location) or locations.is_file(location) or locations.is_folder(location)
