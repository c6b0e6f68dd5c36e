"""Features on disk, by audio checksum and front end, so that no job pays for the encoder twice."""

import contextlib
import hashlib
import shutil
from collections.abc import Callable, Sized
from pathlib import Path

import numpy as np

from soundalike.caches import CappedFolder, cache_root
from soundalike.corpus.utterance import Utterance


def cached_features(
    utterance: Utterance, checksum: str, key: str, compute: Callable[[], np.ndarray], warnings: Sized = ()
) -> np.ndarray:
    """The features of the utterance's span and channel under a front end's ``key``.

    If computing them leaves ``warnings``, they are not kept, so that the next job warns too.
    """
    span = (utterance.start, utterance.end, utterance.channel)
    name = f"{_folder_of(checksum)}/{key}{''.join('_' if part is None else f'_{part}' for part in span)}.npy"
    cache = CappedFolder("features")
    if utterance.speaker and cache.cap:
        with contextlib.suppress(OSError):
            (folder := _recordings_of(utterance.speaker)).mkdir(parents=True, exist_ok=True)
            (folder / checksum).touch()
    if path := cache.find(name):
        with contextlib.suppress(OSError, ValueError, EOFError):
            return np.load(path)
    features = compute()
    if not len(warnings):
        cache.put(name, features.nbytes, lambda file: np.save(file, features))
    return features


def remove_features(checksum: str) -> None:
    """Drop all that was computed from one audio file."""
    shutil.rmtree(CappedFolder("features").folder / _folder_of(checksum), ignore_errors=True)


def remove_speaker(speaker: str) -> int:
    """Drop all that was computed from any audio file under this speaker's name; gives the number of files."""
    checksums = [path.name for path in _recordings_of(speaker).glob("*")]
    for checksum in checksums:
        remove_features(checksum)
    shutil.rmtree(_recordings_of(speaker), ignore_errors=True)
    return len(checksums)


def _recordings_of(speaker: str) -> Path:
    """Holds an empty file for each checksum. A store does not know the recordings that were left out of it."""
    return cache_root() / "speakers" / hashlib.sha256(speaker.encode(errors="replace")).hexdigest()[:32]


def _folder_of(checksum: str) -> str:
    return f"{checksum[:2]}/{checksum}"
