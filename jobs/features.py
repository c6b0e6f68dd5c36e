"""An utterance's features on a worker: from the cache, or from its audio."""

from collections.abc import Callable

import numpy as np

from soundalike.audio.read import read_audio
from soundalike.corpus.recording import Recording
from soundalike.features.cache import cached_features
from soundalike.features.front_end import FrontEnd


def features_of(recording: Recording, front_end: FrontEnd, warn: Callable[[str], None]) -> np.ndarray:
    utterance = recording.utterance
    return cached_features(
        utterance, recording.checksum, front_end.key, lambda: front_end.extract(read_audio(utterance, warn))
    )
