"""Speech in voices that the corpus lacks, made from stored frames."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from soundalike.arrays import offsets_of, sum_by

_RIDGE = 1000.0  # frames' worth of belief that a speaker is like the others
_MOST_SPEAKERS = 200
_VOICE, _WARP, _JITTER, _SHIFT = 1.2, 0.25, 0.4, 0.3  # the sizes of the four distortions
_TEMPO = 0.15  # the most by which a stretch is faster or slower, in log units


class LabelledSpeech(NamedTuple):
    speaker: str
    frames: np.ndarray  # float16, with a variance of about 1 within a state
    labels: np.ndarray


class Augmenter:
    """Each speaker is an affine map from the states' means. A new voice adds a random blend of those maps."""

    def __init__(self, utterances: Sequence[LabelledSpeech], states: int) -> None:
        self.frames = np.concatenate([one.frames for one in utterances])
        self.labels = np.concatenate([one.labels for one in utterances])
        self.counts = np.bincount(self.labels, minlength=states)
        sums = sum_by(self.labels, self.frames.astype(np.float32), states)
        means = (sums / np.maximum(self.counts, 1)[:, None]).astype(np.float32)
        speakers = np.unique([one.speaker for one in utterances], return_inverse=True)[1]
        owner = np.repeat(speakers, np.diff(offsets_of(len(one.labels) for one in utterances)))
        self.means = np.column_stack([means, np.ones(states, np.float32)])
        commonest = np.argsort(-np.bincount(owner), kind="stable")[:_MOST_SPEAKERS]
        self.maps = np.array([self._map(np.flatnonzero(owner == speaker)) for speaker in commonest])

    def _map(self, rows: np.ndarray) -> np.ndarray:
        usual = self.means[self.labels[rows]]
        ridge = np.float32(_RIDGE) * np.eye(usual.shape[1], dtype=np.float32)
        return np.linalg.solve(usual.T @ usual + ridge, usual.T @ (self.frames[rows] - usual[:, :-1]))

    def draw(
        self, random: np.random.Generator, stretches: int, steps: int, stride: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Frames and labels of stretches end to end, each at its own tempo and in its own voice."""

        def normal(size: float, *shape: int) -> np.ndarray:
            return np.float32(size) * random.standard_normal(shape, np.float32)

        pace = stride * np.exp(random.uniform(-_TEMPO, _TEMPO, (stretches, 1)))
        rows = random.integers(len(self.labels), size=(stretches, 1)) + (pace * np.arange(steps)).astype(int)
        rows %= len(self.labels)
        frames, labels, width = self.frames[rows].astype(np.float32), self.labels[rows], self.frames.shape[1]
        voices = np.tensordot(normal(_VOICE / len(self.maps) ** 0.5, stretches, len(self.maps)), self.maps, 1)
        frames += frames @ (voices[:, :-1] + normal(_WARP / width**0.5, stretches, width, width))
        frames += voices[:, -1:] + normal(_SHIFT, stretches, 1, width) + normal(_JITTER, *frames.shape)
        return frames.reshape(-1, width), labels.ravel()
