"""Features on disk, by their audio file's checksum, so that no job pays for an encoder twice."""

import contextlib
import hashlib
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from soundalike.caches import CappedFolder, cache_root
from soundalike.corpus.segment import Segment


def find_features(segment: Segment, name: str, count: int = 1) -> list[np.ndarray] | None:
    """The ``count`` arrays that were kept under this name for the segment's file."""
    if path := CappedFolder("features").find(_path_of(segment, name)):
        with contextlib.suppress(OSError, ValueError, EOFError), path.open("rb") as file:
            arrays = [np.load(file) for _ in range(count)]
            _note_speaker(segment)
            return arrays
    return None


def keep_features(segment: Segment, name: str, arrays: Sequence[np.ndarray]) -> None:
    def write(file: BinaryIO) -> None:
        for array in arrays:
            np.save(file, array)

    if (cache := CappedFolder("features")).cap:
        _note_speaker(segment)
        cache.put(_path_of(segment, name), sum(array.nbytes for array in arrays), write)


def remove_features(checksum: str) -> None:
    """Drop all that was computed from one audio file."""
    shutil.rmtree(CappedFolder("features").folder / checksum[:2] / checksum, ignore_errors=True)


def remove_speaker(speaker: str) -> int:
    """Drop all that was computed from any audio file under this speaker's name; gives the number of files."""
    checksums = [path.name for path in _recordings_of(speaker).glob("*")]
    for checksum in checksums:
        remove_features(checksum)
    shutil.rmtree(_recordings_of(speaker), ignore_errors=True)
    return len(checksums)


def _note_speaker(segment: Segment) -> None:
    if speaker := segment.utterance.speaker:
        with contextlib.suppress(OSError):
            (folder := _recordings_of(speaker)).mkdir(parents=True, exist_ok=True)
            (folder / segment.checksum).touch()


def _recordings_of(speaker: str) -> Path:
    """Holds an empty file for each checksum. A store does not know the recordings that were left out of it."""
    return cache_root() / "speakers" / hashlib.sha256(speaker.encode(errors="replace")).hexdigest()[:32]


def _path_of(segment: Segment, name: str) -> str:
    return f"{segment.checksum[:2]}/{segment.checksum}/{name}.npy"
