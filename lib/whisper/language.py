"""Hear which language is spoken, phrase by phrase, with a small Whisper."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from soundalike.audio.read import RATE
from soundalike.audio.segmentation import cut_at_pauses
from soundalike.engine import Speech
from soundalike.languages.detection import LanguageTally
from soundalike.languages.stretches import Phrases
from soundalike.whisper.model import Whisper

DEFAULT_DETECTOR = "openai/whisper-tiny"
_ENGLISH_BIAS = 2.7  # how much likelier than it should Whisper finds English in any short phrase
_LONGEST, _AIM = 8.0, 5.0  # seconds in a phrase
_BRIEF = 1.0  # seconds of speech, on which the detector's answer is more likely chance than not


@dataclass(frozen=True)
class LanguageDetector:
    whisper: Whisper
    known: Collection[str]  # the languages of the main engine
    only_known: bool = False  # there is no engine for any other
    # Recordings' worth of belief in some languages.
    expected: Mapping[str, float] = field(default_factory=dict)

    def tally(self) -> LanguageTally:
        """For one job."""
        return LanguageTally(self._languages(), self.known, self.expected)

    def listen(self, speech: Speech, threads: int = 1) -> Phrases:
        """Of a segment that holds speech."""
        model, languages, ends, scores = self.whisper.load(threads), self._languages(), [], []
        for span in (speech.between(*span) for span in speech.spans):
            for first, samples in cut_at_pauses([span.samples], longest=_LONGEST, aim=_AIM):
                shares = model.language_of(model.encode(samples))
                ends.append(span.start + (first + len(samples)) / RATE)
                own = [shares[code] / (_ENGLISH_BIAS if code == "en" else 1) for code in languages]
                scores.append(_hedged(np.array(own), len(samples) / RATE))
        return Phrases([*ends[:-1], speech.end], np.log(np.array(scores) + 1e-30).astype(np.float32))

    def _languages(self) -> list[str]:
        return [code for code in self.whisper.languages if code in self.known or not self.only_known]


def _hedged(shares: np.ndarray, seconds: float) -> np.ndarray:
    """Whisper can be sure and wrong about a word or two, which must not outweigh all the speech around them."""
    chance = np.exp(-((seconds / _BRIEF) ** 2) / 2)
    return (1 - chance) * shares + chance * shares.mean()
