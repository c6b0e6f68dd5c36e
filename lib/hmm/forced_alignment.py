"""Align a known text with its speech, and judge how well each word fits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from soundalike.engine import WordHypothesis
from soundalike.errors import UnalignableError
from soundalike.hmm.acoustics.alignment import WORD, Alignment, align
from soundalike.hmm.acoustics.gmm import Gmms
from soundalike.hmm.acoustics.states import SILENCE
from soundalike.hmm.features.front_end import Features
from soundalike.hmm.model import Model
from soundalike.hmm.phones import phones_by_word
from soundalike.hmm.scorers.acoustic_model import ALIGNER
from soundalike.hmm.training.statistics import Aligner, transcript_graph
from soundalike.text.lexicon import Lexicon

# Of `_shortfalls`, chosen on AN4's training speakers with a store of other voices, for mfcc and wav2vec2 alike.
_LIMIT, _SPREAD = 0.24, 0.04
_AROUND = 1.0  # seconds on each side of a word that count for half of its confidence
_BLOCK = 2000  # frames scored at once


class Aligned(NamedTuple):
    aligner: Aligner
    frames: np.ndarray  # projected
    alignment: Alignment

    @property
    def word(self) -> np.ndarray:
        """Each frame's word, as its place in the text, or -1."""
        return self.alignment.phones[self.alignment.phone, WORD]


def aligner_of(model: Model) -> Aligner:
    gmms = model.load(ALIGNER, Gmms) if model.has_posteriors else model.gmms
    return Aligner(model.front_end, model.projection, model.states, gmms)


def force_align(model: Model, words: Sequence[str], lexicon: Lexicon, features: Features) -> Aligned:
    aligner = aligner_of(model)
    frames = aligner.frames(features.values)
    graph = transcript_graph(words, lexicon.pronunciations, model.states.unit_ids)
    if (alignment := align(graph, frames, model.states, aligner.gmms)) is None:
        raise UnalignableError("it will not align, even with a wide beam: its text is too long for its audio")
    return Aligned(aligner, frames, alignment)


def timed_words(aligned: Aligned, text: Sequence[str]) -> tuple[list[WordHypothesis], bool]:
    """With a confidence of a half where the fit is at its limit; and whether the text fits as a whole."""
    sums, frame_words, words = np.cumsum(np.vstack([(0, 0), _shortfalls(aligned)]), axis=0), aligned.word, []
    reach, spoken = round(_AROUND / aligned.aligner.front_end.frame_seconds), np.flatnonzero(frame_words >= 0)

    def ratio(start: int, end: int) -> float:
        own, usual = sums[min(end, len(sums) - 1)] - sums[max(start, 0)]
        return own / max(usual, 1e-9)

    for word, frames in zip(
        text, np.split(spoken, np.flatnonzero(np.diff(frame_words[spoken])) + 1), strict=True
    ):
        start, end = int(frames[0]), int(frames[-1]) + 1
        margin = _LIMIT - (ratio(start, end) + ratio(start - reach, end + reach)) / 2
        words.append(WordHypothesis(word, start, end, float(0.5 + 0.5 * np.tanh(margin / _SPREAD / 2))))
    phones = phones_by_word(aligned.alignment, aligned.aligner.states.units)
    words = [word._replace(phones=phones[place]) for place, word in enumerate(words)]
    return words, ratio(0, len(frame_words)) <= _LIMIT


def _shortfalls(aligned: Aligned) -> np.ndarray:
    """[frames, 2]: how far the aligned state, and the median state, are below the best. Agreed pauses count for nothing.

    Their ratio is 0 for a perfect fit and near a half for a wrong text, whatever the front end.
    """
    states, rows = aligned.aligner.states, []
    labels, pause = aligned.alignment.labels(states), states.unit_of == SILENCE
    for start in range(0, len(labels), _BLOCK):
        scores = aligned.aligner.gmms.log_likelihoods(aligned.frames[start : start + _BLOCK])
        own = labels[start : start + _BLOCK]
        below = scores.max(axis=1) - np.array([scores[np.arange(len(own)), own], np.median(scores, axis=1)])
        rows.append((below * ~(pause[own] & pause[scores.argmax(axis=1)])).T)
    return np.concatenate(rows)
