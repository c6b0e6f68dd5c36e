"""The Whisper engine, for the languages that the transducer does not know."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from statistics import median

import numpy as np

from soundalike.engine import AlignedText, Engine, Options, Recognition, Speech, WordHypothesis
from soundalike.rescoring.combination import Combination, combine
from soundalike.rescoring.edits import Phrases
from soundalike.rescoring.nbest import WhisperNBest
from soundalike.text.orthography import Orthography
from soundalike.whisper.model import Whisper
from soundalike.writing import as_spoken

_LEAST_FIT = 0.07  # the median probability of the words of a text that was said; chosen on training speech
_GUESS_ODDS = 200.0  # for a detected language, which rests on more speech than this model sees at once
_SETTINGS = Combination()


@dataclass(frozen=True)
class WhisperEngine(Engine):
    """It has no settings, and needs each call's language."""

    whisper: Whisper

    def fetch(self) -> None:
        self.whisper.fetch()

    def load(self, options: Options) -> object:
        return self.whisper.load(options.threads)

    def recognise(self, segments: Sequence[Speech], options: Options) -> list[Recognition]:
        return [Recognition(self.words(speech, options)) for speech in segments]

    def words(
        self, speech: Speech, options: Options, states: np.ndarray | None = None
    ) -> list[WordHypothesis]:
        """With the encoder's ``states``, which a front end may have given, the encoder is not run again."""
        model, language = self.whisper.load(options.threads), options.language or "en"
        encoded = model.encode(speech.samples, states)
        language = model.language_beside(encoded, language, _GUESS_ODDS) if options.detected else language
        orthography = options.orthography or Orthography(language == "en")
        generator = WhisperNBest(model, encoded, speech, language, _SETTINGS.decoder_margin, orthography)
        words = combine(_SETTINGS, generator, _favoured(options.words, orthography), None)
        return [word._replace(language=language) for word in words]

    def align(self, speech: Speech, text: str, options: Options) -> AlignedText:
        model, language = self.whisper.load(options.threads), options.language or "en"
        timed = model.align(
            model.encode(speech.samples), language, (text.lower() if text.isupper() else text).split()
        )
        words = as_spoken(timed, speech.start, options.orthography or Orthography(language == "en"))
        return AlignedText(
            words, not words or median(word.confidence for word in words) >= _LEAST_FIT, _LEAST_FIT
        )


@lru_cache(4)
def _favoured(words: tuple[tuple[str, str], ...], orthography: Orthography) -> Phrases:
    return Phrases.of((written for _, written in words), orthography)
