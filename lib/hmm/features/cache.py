"""Features on disk, by audio checksum and front end, so that no job pays for the encoder twice."""

import contextlib
import hashlib
import shutil
from collections.abc import Callable, Sized
from pathlib import Path
from typing import BinaryIO

import numpy as np

from soundalike.caches import CappedFolder, cache_root
from soundalike.corpus.segment import Segment
from soundalike.hmm.decode.ctc import CtcPosteriors
from soundalike.hmm.features.front_end import Features, FrontEnd

_VERSION = 2  # rises when some audio is read differently, or features are laid out differently


def cached_features(
    segment: Segment,
    front_end: FrontEnd,
    compute: Callable[[], Features],
    warnings: Sized = (),
    variant: str = "",
    keep: bool = True,
) -> Features:
    """The features of the utterance's span and channel. ``variant`` names whatever else was done to its samples.

    If computing them leaves ``warnings``, they are not kept, so that the next job warns too.
    """
    utterance, checksum = segment.utterance, segment.checksum
    span = "".join("_" if x is None else f"_{x}" for x in (utterance.start, utterance.end, utterance.channel))
    span += "" if utterance.track is None else f"_track{utterance.track}"
    name, cache = (
        f"{_folder_of(checksum)}/{_VERSION}-{front_end.key}{variant}{span}.npy",
        CappedFolder("features"),
    )
    if utterance.speaker and cache.cap and (keep or cache.find(name)):
        with contextlib.suppress(OSError):
            (folder := _recordings_of(utterance.speaker)).mkdir(parents=True, exist_ok=True)
            (folder / checksum).touch()
    if path := cache.find(name):
        with contextlib.suppress(OSError, ValueError, EOFError), path.open("rb") as file:
            values, more = np.load(file), np.load(file)
            if front_end.letters:
                return Features(values, CtcPosteriors(front_end.letters, more))
            return Features(values, states=more if more.size else None)
    values, ctc, states = features = compute()

    def write(file: BinaryIO) -> None:
        np.save(file, values)
        np.save(file, ctc.log_probabilities if ctc else np.empty(0) if states is None else states)

    if keep and not len(warnings):
        cache.put(name, values.nbytes, write)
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
