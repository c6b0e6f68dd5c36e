"""The HMM's two steps in aligning a long recording: recognise it with a bias to its text, and align each passage."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from soundalike.engine import Passage, Speech, WordHypothesis
from soundalike.errors import UnalignableError
from soundalike.hmm.decode.first_pass import HmmDecoder, SearchSettings
from soundalike.hmm.decode.lattice import best_path
from soundalike.hmm.features.cache import speech_features
from soundalike.hmm.features.front_end import Features
from soundalike.hmm.forced_alignment import force_align, timed_words
from soundalike.hmm.language import kneser_ney
from soundalike.hmm.model import Model, usual_weight
from soundalike.hmm.training.statistics import Aligner
from soundalike.text.lexicon import Lexicon

_SEARCH = SearchSettings(beam=15.0, most_tokens=1200, lattice_beam=0.5)
_TEMPERATURE, _READINGS = 2.5, 3  # of the mixtures; how often the language model reads the text


class BiasedDecoder:
    """Recognises with an aligner's mixtures, and a language model of nothing but the text."""

    def __init__(self, aligner: Aligner, text: Sequence[str], lexicon: Lexicon) -> None:
        language = replace(kneser_ney.train([text] * _READINGS), start=0)  # a piece starts anywhere
        self.aligner, self._decoder = aligner, HmmDecoder(lexicon.pronunciations, language, aligner.states)

    def recognise(self, speech: Speech) -> list[WordHypothesis]:
        features = speech_features(self.aligner.front_end, speech)
        step, names = self.aligner.front_end.frame_seconds, self._decoder.language.words
        scores = self.aligner.gmms.log_likelihoods(self.aligner.frames(features.values))
        lattice = self._decoder.decode(scores * np.float32(usual_weight(step) / _TEMPERATURE), _SEARCH)
        words = []
        for span in lattice.word_spans(best_path(lattice, lattice.acoustic + lattice.language)):
            start, end = lattice.time[[lattice.source[span[0]], lattice.target[span[-1]]]].tolist()
            words.append(
                WordHypothesis(names[lattice.word[span[-1]]], start, end, 1.0).in_seconds(speech.start, step)
            )
        return list(filter(speech.covers, words))


def refined(
    model: Model, lexicon: Lexicon, features: Features, origin: float, passages: Sequence[Passage]
) -> Iterator[tuple[int, WordHypothesis]]:
    """Forced alignment within one piece. A passage that will not align keeps the times at which it was heard."""
    step = model.front_end.frame_seconds
    for start, end, first, words in passages:
        low = round((start - origin) / step)
        high = round((end - origin) / step)
        text = [one.word for one in words]
        if len(own := features.values[low:high]) and all(word in lexicon.pronunciations for word in text):
            with suppress(UnalignableError):
                timed, _ = timed_words(force_align(model, text, lexicon, Features(own)), text)
                yield from enumerate((word.in_seconds(origin + low * step, step) for word in timed), first)
