"""An utterance's features on a worker: from the cache, or from its audio."""

from collections.abc import Callable, Sized
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from soundalike.audio.mixing import mixed
from soundalike.audio.read import RATE, read_audio
from soundalike.audio.segmentation import spoken_span
from soundalike.audio.vad import holds_speech
from soundalike.corpus.recording import Recording
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.features.cache import cached_features
from soundalike.features.front_end import FrontEnd
from soundalike.recognition.denoising import denoised_features
from soundalike.recognition.model import Model
from soundalike.recognition.settings import Settings

_WORD = "+word"  # in the cache's key for isolated words
_PAUSE_SECONDS, _PAUSE_LEVEL = 0.3, 0.02


def features_of(recording: Recording, front_end: FrontEnd, warn: Callable[[str], None]) -> np.ndarray:
    utterance, warnings = recording.utterance, list[str]()

    def extract() -> np.ndarray:
        return front_end.extract(read_audio(utterance, warnings.append))

    features = cached_features(utterance, recording.checksum, front_end.key, extract, warnings)
    for message in warnings:
        warn(message)
    return features


def read_piece(piece: Recording, isolated: bool, warn: Callable[[str], None]) -> tuple[Recording, np.ndarray]:
    """The piece and its samples. An ``isolated`` word is cut out of the pauses around it."""
    samples = read_audio(piece.utterance, warn)
    if not isolated:
        return piece, samples
    first, last = spoken_span(samples)
    start, end = ((piece.utterance.start or 0) + sample / RATE for sample in (first, last))
    return replace(
        piece, utterance=replace(piece.utterance, start=start, end=end), duration=end - start
    ), samples[first:last]


def word_features(
    recording: Recording, front_end: FrontEnd, warnings: list[str]
) -> tuple[Recording, np.ndarray]:
    """An isolated word without its pauses, and the features of that."""
    known = len(warnings)
    piece, samples = read_piece(recording, True, warnings.append)
    if not holds_speech(samples):
        raise InputError("it holds no speech")
    return piece, cached_features(
        piece.utterance,
        piece.checksum,
        front_end.key + _WORD,
        lambda: _padded(front_end, samples, 1),
        warnings[known:],
    )


def heard_features(
    model: Model, piece: Recording, samples: np.ndarray, settings: Settings, threads: int, warnings: Sized
) -> np.ndarray:
    """With the run's noise mixed in, and through its noise model. What that makes is not cached."""
    front_end, (noise, checksum, snr, seed) = model.front_end, settings.mixing
    isolated = model.parts.isolated

    def sound() -> np.ndarray:
        return mixed(samples, _noise(noise, checksum), snr, seed) if noise else samples

    if settings.noise_model != "off":
        return denoised_features(model, sound(), settings.noise_model)
    key = front_end.key + _WORD * isolated + (f"+{checksum[:16]}-{snr}-{seed}" if noise else "")
    extract = partial(_padded, front_end) if isolated else front_end.extract
    return cached_features(piece.utterance, piece.checksum, key, lambda: extract(sound(), threads), warnings)


def _padded(front_end: FrontEnd, samples: np.ndarray, threads: int) -> np.ndarray:
    """A front end expects pauses around speech. Every word gets the same faint ones, whose frames are dropped."""
    frames = round(_PAUSE_SECONDS / front_end.frame_seconds)
    hiss = np.random.default_rng(0).standard_normal(
        (2, round(frames * front_end.frame_seconds * RATE)), np.float32
    )
    before, after = hiss * (_PAUSE_LEVEL * samples.std())
    return front_end.extract(np.concatenate([before, samples, after]), threads)[frames:-frames]


@lru_cache(maxsize=4)
def _noise(location: str, checksum: str) -> np.ndarray:
    return read_audio(Utterance("", location), lambda _: None)
