"""Features on disk, by audio checksum and front end, so that no job pays for the encoder twice."""

import contextlib
import shutil
from collections.abc import Callable, Sized

import numpy as np

from soundalike.caches import CappedFolder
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


def _folder_of(checksum: str) -> str:
    return f"{checksum[:2]}/{checksum}"
