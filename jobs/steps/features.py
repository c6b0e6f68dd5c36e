"""A segment's features on a worker: from the cache, or from its audio."""

from collections.abc import Sized
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from soundalike.audio.mixing import mixed
from soundalike.audio.read import read_audio
from soundalike.corpus.segment import Segment
from soundalike.corpus.utterance import Utterance
from soundalike.hmm.engine import Extract, Speech, detect_speech
from soundalike.hmm.features.cache import cached_features
from soundalike.hmm.features.front_end import Features, FrontEnd


class Mixing(NamedTuple):
    """The noise that an evaluation mixes into its input. With no ``noise``, none."""

    noise: str = ""  # where the recording is
    checksum: str = ""
    snr: float = 0.0
    seed: int = 0

    @property
    def variant(self) -> str:
        return f"+{self.checksum[:16]}-{self.snr}-{self.seed}" if self.noise else ""

    def apply(self, samples: np.ndarray) -> np.ndarray:
        noise = _noise(self.noise, self.checksum) if self.noise else None
        return samples if noise is None else mixed(samples, noise, self.snr, self.seed)


def speech_of(segment: Segment, warnings: list[str], trim: bool = False) -> Speech:
    return detect_speech(read_audio(segment.utterance, warnings.append), segment.utterance.start or 0.0, trim)


def features_of(
    segment: Segment, front_end: FrontEnd, warnings: list[str] | None = None, keep: bool = True
) -> Features:
    utterance, own = segment.utterance, list[str]()
    features = cached_features(
        segment, front_end, lambda: front_end.extract(read_audio(utterance, own.append)), own, keep=keep
    )
    if warnings is not None:
        warnings += own
    return features


def caching(
    front_end: FrontEnd, segment: Segment, warnings: Sized, variant: str = "", threads: int = 1
) -> Extract:
    """The front end behind the cache, for the segment's samples or a ``variant`` of them."""

    def extract(samples: np.ndarray) -> Features:
        return cached_features(
            segment, front_end, lambda: front_end.extract(samples, threads), warnings, variant
        )

    return extract


@lru_cache(maxsize=4)
def _noise(location: str, checksum: str) -> np.ndarray:
    return read_audio(Utterance("", location), lambda _: None)
