"""From samples to words, one line a stage. A stage takes values and gives values.

``run(stage, *arguments)`` only calls the stage. Sweeps and tuning pass a `Sharing`, to reuse results across settings.
With no store, `pretrained` takes the place of all that follows speech detection.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from soundalike.audio.read import RATE
from soundalike.audio.segmentation import spoken_span
from soundalike.audio.vad import speech_spans
from soundalike.decode.lattice import Lattice
from soundalike.features.denoise import Denoising
from soundalike.features.front_end import Features
from soundalike.language.lexicon import Lexicon
from soundalike.recognition.acoustic_scores import score
from soundalike.recognition.citations import with_citations, with_templates
from soundalike.recognition.confidence import read_words
from soundalike.recognition.config import Config
from soundalike.recognition.first_pass import first_pass
from soundalike.recognition.forced_alignment import doubt, force_align, timed_words
from soundalike.recognition.hypothesis import Hypothesis, WordHypothesis
from soundalike.recognition.isolated import nearest_phrase
from soundalike.recognition.model import Model
from soundalike.recognition.rescoring import match_templates, rescore
from soundalike.recognition.template_search import search_templates
from soundalike.search.exemplars import Mask
from soundalike.stages import Run, directly

LONGEST_SEGMENT = 36.0  # seconds; longer audio is first cut at its pauses
_SPOKEN = 0.45  # seconds of a long word that must lie where somebody speaks
Extract = Callable[[np.ndarray], Features]


class Speech(NamedTuple):
    """One segment of audio. Times are seconds from the start of its file."""

    samples: np.ndarray
    start: float
    spans: list[tuple[float, float]]  # where somebody speaks

    def covers(self, word: WordHypothesis) -> bool:
        """Noise beside speech gives long words, which end in a span's margin."""
        least = min((word.end - word.start) / 2, _SPOKEN)
        return any(min(end, word.end) - max(start, word.start) >= least for start, end in self.spans)


class Recognition(NamedTuple):
    words: list[WordHypothesis]
    lattice: Lattice | None  # none without speech


def detect_speech(samples: np.ndarray, start: float, trim: bool = False) -> Speech:
    """With ``trim``, it is one word or phrase, and the pauses around it are dropped."""
    spans = [(start + first / RATE, start + last / RATE) for first, last in speech_spans(samples)]
    first, last = spoken_span(samples) if trim else (0, len(samples))
    return Speech(samples[first:last], start + first / RATE, spans)


def recognise(
    model: Model, config: Config, speech: Speech, extract: Extract, run: Run = directly, cite: bool = True
) -> Recognition:
    """``extract`` is the front end's, perhaps behind a cache."""
    if not speech.spans:
        return Recognition([], None)
    labelling, weights, language = config.labelling(model), [*config.weights.values()], model.language(None)
    features = run(features_of, model, config.denoising, extract, speech.samples)
    frames = run(Model.frames, model, features)
    best = search(model, config, frames, None, run)
    words = words_of(model, config, best)
    words = with_citations(model, labelling, weights, words, best) if cite else words
    words = words if config.first_pass.grammar else config.combination.combine(words, features.ctc, language)
    words = [word.in_seconds(speech.start, model.front_end.frame_seconds) for word in words]
    return Recognition(list(filter(speech.covers, words)), best.lattice)


def search(model: Model, config: Config, frames: np.ndarray, mask: Mask | None, run: Run) -> Hypothesis:
    """The store's best words for these frames. Tuning starts here, and hides a speaker with ``mask``."""
    labelling, first, second = config.labelling(model), config.first_pass, config.rescoring
    if config.whole_words.on:
        return nearest_phrase(model, config.whole_words, frames, run)
    if config.template_search.one_pass:
        return search_templates(model, config.template_search, first, second, labelling, frames, mask, run)
    observed = config.smoother.observe(model, frames, mask, labelling, config.reads, run)
    scores = tuple(run(score, model, scorer, config.doubt, observed, run) for scorer in config.active)
    best = run(first_pass, model, first, labelling, tuple(config.weights.values()), scores)
    if second.on:
        matched = run(match_templates, model, first, second.matches, second.temperature, observed, best)
        best = rescore(first, second, best, matched)
    return best


def align(
    model: Model, text: Sequence[str], lexicon: Lexicon, speech: Speech, extract: Extract
) -> tuple[list[WordHypothesis], str | None]:
    """The words of a known text with their times, and why the text seems wrong, if it does."""
    words, fits = timed_words(force_align(model, text, lexicon, extract(speech.samples)), text)
    words = [word.in_seconds(speech.start, model.front_end.frame_seconds) for word in words]
    words = [word if speech.covers(word) else word._replace(confidence=0.0) for word in words]
    return words, doubt(words, fits, unsure=0.5)


def warm_up(model: Model, config: Config) -> None:
    """Build the graph that the first segment would otherwise wait for."""
    if not config.whole_words.on:
        config.first_pass.decoder(model, config.labelling(model))


def features_of(model: Model, denoising: Denoising, extract: Extract, samples: np.ndarray) -> Features:
    return model.denoiser(denoising).extract(samples) if denoising.parts else extract(samples)


def words_of(model: Model, config: Config, best: Hypothesis) -> list[WordHypothesis]:
    names, scale = config.first_pass.language(model).words, model.acoustic_scale(config.acoustic_weight)
    words = read_words(best, names, scale, sum(config.weights.values()), config.confidence)
    return with_templates(words, best)
