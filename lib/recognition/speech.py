"""A segment of audio, and where in it somebody speaks."""

from typing import NamedTuple

import numpy as np

from soundalike.audio.read import RATE
from soundalike.audio.segmentation import spoken_span
from soundalike.audio.vad import speech_spans
from soundalike.recognition.hypothesis import WordHypothesis

_SPOKEN = 0.45  # seconds of a long word that must lie where somebody speaks


class Speech(NamedTuple):
    """One segment of audio. Times are seconds from the start of its file."""

    samples: np.ndarray
    start: float
    spans: list[tuple[float, float]]  # where somebody speaks

    def covers(self, word: WordHypothesis) -> bool:
        """Noise beside speech gives long words, which end in a span's margin."""
        least = min((word.end - word.start) / 2, _SPOKEN)
        return any(min(end, word.end) - max(start, word.start) >= least for start, end in self.spans)


def detect_speech(samples: np.ndarray, start: float, trim: bool = False) -> Speech:
    """With ``trim``, it is one word or phrase, and the pauses around it are dropped."""
    spans = [(start + first / RATE, start + last / RATE) for first, last in speech_spans(samples)]
    first, last = spoken_span(samples) if trim else (0, len(samples))
    return Speech(samples[first:last], start + first / RATE, spans)
