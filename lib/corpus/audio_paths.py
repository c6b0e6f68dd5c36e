"""From an audio path as a corpus wrote it to the location that it means."""

import os
import posixpath
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

from soundalike.audio.suffixes import AUDIO_SUFFIXES
from soundalike.errors import InputError
from soundalike.files.listing import list_folder
from soundalike.files.locations import is_file, is_folder, is_url, join, parent, stem_of, suffix_of

# Some fsspec protocols run templates or reach other services, so a corpus may name only plain storage.
_PROTOCOLS = frozenset({"abfs", "az", "file", "gcs", "gs", "hf", "http", "https", "s3", "s3a"})
_AUDIO_FOLDERS = ("clips", "wavs", "wav", "audio", "audios", "sph")  # where bare file names are looked for
_WINDOWS_ROOT = re.compile(r"[A-Za-z]:[/\\]|\\\\")
_REMOTE_TRIES = 20  # each look costs a request


def with_parents(folder: str, levels: int = 4) -> list[str]:
    """A folder, then those above it."""
    folders = [folder]
    while len(folders) <= levels and parent(folders[-1]) != folders[-1]:
        folders.append(parent(folders[-1]))
    return folders


def with_audio_folders(folder: str) -> list[str]:
    """A folder, then those in it that usually hold a corpus's audio."""
    return [folder, *(join(folder, name) for name in _AUDIO_FOLDERS if is_folder(join(folder, name)))]


class AudioPaths:
    """Looks for relative paths under each of some folders in turn.

    A file that is nowhere gets the location that the last one found suggests, and fails when it is read.
    """

    def __init__(self, folders: Sequence[str]) -> None:
        self._folders = folders
        self._likely = folders[0]
        self._tries = _REMOTE_TRIES if is_url(folders[0]) else float("inf")

    def locate(self, written: str, where: str) -> str:
        if "\0" in written:
            raise InputError(f"{where}: the audio path holds a NUL character")
        if is_url(written):
            holder = written.removeprefix("parquet://")
            protocol = holder.partition("://")[0] if is_url(holder) else "file"
            if protocol not in _PROTOCOLS and not self._likely.startswith(f"{protocol}://"):
                raise InputError(f"{where}: audio cannot come from {protocol}:// locations")
            return written
        if os.name != "nt" and _WINDOWS_ROOT.match(written):
            # The corpus was copied from Windows: the end of the path is still right.
            parts = re.split(r"[/\\]+", written)[1:]
            tails = ["/".join(parts[index:]) for index in range(len(parts))]
            return self._find(tails) or _under(self._likely, tails[0])
        path = written.replace("\\", "/")
        if path.startswith("~/") or os.path.isabs(path):
            return os.path.normpath(os.path.expanduser(path))
        return self._find([path]) or _under(self._likely, path)

    def _find(self, paths: Sequence[str]) -> str | None:
        if self._tries <= 0 or (len(self._folders) == 1 and len(paths) == 1):
            return None
        self._tries -= 1
        for path in paths:
            for folder in self._folders:
                if is_file(location := _under(folder, path)):
                    self._likely = folder
                    return location
        return None


class AudioByStem:
    """Finds audio that a corpus names without its suffix, in each of some folders and their audio folders."""

    def __init__(self, folders: Sequence[str]) -> None:
        self._folders = folders

    @cached_property
    def _files(self) -> dict[str, str]:
        files: dict[str, str] = {}
        for folder in (inner for outer in self._folders for inner in with_audio_folders(outer)):
            with suppress(InputError):  # a web server lists nothing
                for name in list_folder(folder):
                    if suffix_of(name) in AUDIO_SUFFIXES:
                        files.setdefault(stem_of(name), join(folder, name))
                        files.setdefault(name, join(folder, name))
        return files

    def __contains__(self, stem: str) -> bool:
        return stem in self._files

    def locate(self, stem: str) -> str:
        """A file that is nowhere gets a likely location, and fails when it is read."""
        if stem in self._files:
            return self._files[stem]
        like = next(iter(self._files.values()), join(self._folders[0], "a.wav"))
        return join(parent(like), stem if suffix_of(stem) in AUDIO_SUFFIXES else stem + suffix_of(like))


def _under(folder: str, path: str) -> str:
    if not is_url(folder):
        return os.path.normpath(os.path.join(folder, path))
    protocol, _, rest = join(folder, path).partition("://")
    return f"{protocol}://{posixpath.normpath(rest)}"
