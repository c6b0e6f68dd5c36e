"""Recognise and align with a pretrained model and no store."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from statistics import median
from typing import TYPE_CHECKING

import numpy as np

from soundalike.audio.read import RATE
from soundalike.audio.segmentation import cut_at_pauses
from soundalike.language.orthography import Orthography
from soundalike.language.spoken import counterparts, spoken_words
from soundalike.pretrained.whisper_model import LONGEST, Whisper
from soundalike.recognition.combination import Combination, combine
from soundalike.recognition.edits import NO_PHRASES, Phrases, with_alternatives
from soundalike.recognition.forced_alignment import doubt
from soundalike.recognition.hypothesis import WordHypothesis
from soundalike.recognition.proposers import WhisperProposer, as_spoken
from soundalike.recognition.speech import Speech, detect_speech

if TYPE_CHECKING:  # a job with a store need not import the decoder
    from soundalike.pretrained.whisper_recogniser import DecodedWord, Encoded

_MARGIN = 2.0  # nats within which the decoder keeps other hypotheses
_LEAST_FIT = 0.07  # the median probability of the words of a text that was said; chosen on training speech


@dataclass(frozen=True)
class PretrainedModel:
    whisper: Whisper
    language: str | None  # with none, each segment's is detected
    favoured: Phrases = NO_PHRASES

    def recognise(self, speech: Speech, threads: int = 1) -> list[WordHypothesis]:
        """Of a segment of at most `LONGEST` seconds. Its words cite nothing."""
        if not speech.spans:
            return []
        model = self.whisper.load(threads)
        encoded = model.encode(speech.samples)
        language = self._language_of(encoded, threads)
        if self.favoured.phrases:
            settings = Combination(favoured=self.favoured)
            return combine(
                settings,
                WhisperProposer(model, encoded, speech, language, settings.decoder_margin),
                None,
                None,
            )
        own, *others = WhisperProposer(model, encoded, speech, language, _MARGIN).propose()
        return with_alternatives(own, others)

    def align(self, text: str, speech: Speech) -> tuple[list[WordHypothesis], str | None]:
        """As `pipeline.align`, for text as it is written."""
        model, timed = self.whisper.load(), list["DecodedWord"]()
        written, language = (text.lower() if text.isupper() else text).split(), None
        for first, samples, own in self._shared_out(written, speech.samples):
            encoded, shift = model.encode(samples), first / RATE
            language = language or self._language_of(encoded, 1)
            found = model.align(encoded, language, own)
            timed += (replace(w, start=w.start + shift, end=w.end + shift) for w in found)
        words = as_spoken(timed, speech.start, Orthography(language == "en"))
        words = [word if speech.covers(word) else word._replace(confidence=0.0) for word in words]
        fits = median(word.confidence for word in words) >= _LEAST_FIT if words else True
        return words, doubt(words, fits, unsure=_LEAST_FIT)

    def _shared_out(
        self, written: Sequence[str], samples: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray, list[str]]]:
        """Segments with their part of the text. A long recording is first recognised, to find which that is."""
        pieces, owners = list(cut_at_pauses([samples], longest=LONGEST)), [0] * len(written)
        if len(pieces) > 1:
            heard = [
                (word.word, n)
                for n, (_, own) in enumerate(pieces)
                for word in self.recognise(detect_speech(own, 0.0))
            ]
            said = spoken_words(written, Orthography(self.language in (None, "en")))
            for (_, place), n in zip(
                said, counterparts([w for w, _ in said], [w for w, _ in heard]), strict=True
            ):
                owners[place] = heard[n][1] if heard else 0
        for n, own in groupby(zip(np.maximum.accumulate(owners), written, strict=True), lambda pair: pair[0]):
            yield pieces[n][0], pieces[n][1], [word for _, word in own]

    def _language_of(self, encoded: "Encoded", threads: int) -> str:
        return self.language or next(iter(self.whisper.load(threads).language_of(encoded)))
