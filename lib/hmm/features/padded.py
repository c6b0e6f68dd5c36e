"""A front end for single words that have been cut out of their pauses."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from soundalike.audio.read import RATE
from soundalike.hmm.features.front_end import Features, FrontEnd

_PAUSE_SECONDS, _PAUSE_LEVEL = 0.3, 0.02


@dataclass(frozen=True)
class Padded:
    """Any other expects pauses around speech. Every word gets the same faint ones, whose frames are dropped."""

    inner: FrontEnd
    letters: tuple[str, ...] = ()

    @property
    def key(self) -> str:
        return self.inner.key + "+word"

    def extract(self, samples: np.ndarray, threads: int = 1) -> Features:
        frames = round(_PAUSE_SECONDS / self.frame_seconds)
        hiss = np.random.default_rng(0).standard_normal(
            (2, round(frames * self.frame_seconds * RATE)), np.float32
        )
        before, after = hiss * (_PAUSE_LEVEL * samples.std())
        return Features(
            self.inner.extract(np.concatenate([before, samples, after]), threads).values[frames:-frames]
        )

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("inner"), name)
