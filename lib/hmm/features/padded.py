"""A front end for single words that have been cut out of their pauses."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from soundalike.audio.read import RATE
from soundalike.hmm.features.front_end import Features, FrontEnd

_PAUSE_SECONDS = 0.3
_PAUSE_LEVEL = 0.02  # relative to the word's RMS


@dataclass(frozen=True)
class Padded:
    """Front ends expect pauses around speech. This pads a word with faint noise, and drops the padding's frames."""

    inner: FrontEnd
    letters: tuple[str, ...] = ()

    @property
    def key(self) -> str:
        return self.inner.key + "+word"

    def extract(self, samples: np.ndarray, threads: int = 1) -> Features:
        frames = round(_PAUSE_SECONDS / self.frame_seconds)
        shape = 2, round(frames * self.frame_seconds * RATE)
        hiss = np.random.default_rng(0).standard_normal(shape, np.float32)
        before, after = hiss * (_PAUSE_LEVEL * samples.std())
        padded = self.inner.extract(np.concatenate([before, samples, after]), threads)
        return Features(padded.values[frames:-frames])

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("inner"), name)
