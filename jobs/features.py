"""An utterance's features on a worker: from the cache, or from its audio."""

from collections.abc import Callable

import numpy as np

from soundalike.audio.read import read_audio
from soundalike.corpus.recording import Recording
from soundalike.features.cache import cached_features
from soundalike.features.front_end import FrontEnd


def features_of(recording: Recording, front_end: FrontEnd, warn: Callable[[str], None]) -> np.ndarray:
    utterance, warnings = recording.utterance, list[str]()

    def extract() -> np.ndarray:
        return front_end.extract(read_audio(utterance, warnings.append))

    features = cached_features(utterance, recording.checksum, front_end.key, extract, warnings)
    for message in warnings:
        warn(message)
    return features
