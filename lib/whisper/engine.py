"""Recognise and align with a pretrained model and no store."""

from dataclasses import dataclass
from statistics import median
from typing import TYPE_CHECKING

import numpy as np

from soundalike.engine import Speech, WordHypothesis
from soundalike.hmm.forced_alignment import doubt
from soundalike.rescoring.combination import Combination, combine
from soundalike.rescoring.edits import NO_PHRASES, Phrases
from soundalike.rescoring.nbest import WhisperNBest
from soundalike.text.orthography import Orthography
from soundalike.whisper.model import Whisper
from soundalike.writing import as_spoken

if TYPE_CHECKING:  # a job with a store need not import the decoder
    from soundalike.whisper.transcriber import Encoded

_LEAST_FIT = 0.07  # the median probability of the words of a text that was said; chosen on training speech


@dataclass(frozen=True)
class PretrainedModel:
    whisper: Whisper
    language: str | None  # with none, each segment's is detected
    favoured: Phrases = NO_PHRASES
    orthography: Orthography | None = None  # by default, the usual rules of the language

    def recognise(
        self, speech: Speech, threads: int = 1, states: np.ndarray | None = None
    ) -> list[WordHypothesis]:
        """Of a segment of at most `LONGEST` seconds, whose ``states`` a front end may have given. Its words cite nothing."""
        if not speech.spans:
            return []
        model = self.whisper.load(threads)
        encoded = model.encode(speech.samples, states)
        language = self._language_of(encoded, threads)
        settings = Combination(favoured=self.favoured)
        generator = WhisperNBest(model, encoded, speech, language, settings.decoder_margin, self.orthography)
        return combine(settings, generator, None, None)

    def align(self, text: str, speech: Speech) -> tuple[list[WordHypothesis], str | None]:
        """As `pipeline.align`, for text as it is written and at most `LONGEST` seconds."""
        model = self.whisper.load()
        language = self._language_of(encoded := model.encode(speech.samples), 1)
        timed = model.align(encoded, language, (text.lower() if text.isupper() else text).split())
        words = as_spoken(timed, speech.start, Orthography(language == "en"))
        words = [word if speech.covers(word) else word._replace(confidence=0.0) for word in words]
        fits = median(word.confidence for word in words) >= _LEAST_FIT if words else True
        return words, doubt(words, fits, unsure=_LEAST_FIT)

    def _language_of(self, encoded: "Encoded", threads: int) -> str:
        return self.language or self.whisper.load(threads).language_beside(encoded, "en")
