"""Where soundalike keeps what it can make again."""

import os
from pathlib import Path

VARIABLE = "SOUNDALIKE_CACHE"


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
