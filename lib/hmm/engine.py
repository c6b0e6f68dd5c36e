"""From samples to words, one line a stage. A stage takes values and gives values.

``run(stage, *arguments)`` only calls the stage. Sweeps and tuning pass a `Sharing`, to reuse results across settings.
With no store, `pretrained` takes the place of all that follows speech detection.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from soundalike.engine import Speech, WordHypothesis
from soundalike.engine import detect_speech as detect_speech
from soundalike.hmm import arbiter
from soundalike.hmm.acoustic_scores import score
from soundalike.hmm.citations import with_citations, with_templates
from soundalike.hmm.confidence import read_words, with_new_words
from soundalike.hmm.config import Config
from soundalike.hmm.decode.lattice import Lattice
from soundalike.hmm.evidence import FirstPassResult
from soundalike.hmm.features.denoise import Denoising
from soundalike.hmm.features.front_end import Features, FrontEnd
from soundalike.hmm.features.whisper import WhisperFrontEnd
from soundalike.hmm.first_pass import first_pass
from soundalike.hmm.forced_alignment import doubt, force_align, timed_words
from soundalike.hmm.hypothesis import LatticePath
from soundalike.hmm.isolated import nearest_phrase
from soundalike.hmm.model import Model
from soundalike.hmm.recall import recalled
from soundalike.hmm.second_pass import rescore
from soundalike.hmm.template_scores import match_templates
from soundalike.hmm.template_search import search_templates
from soundalike.rescoring.combination import Combination, combine
from soundalike.rescoring.nbest import CtcNBest, NBestGenerator, WhisperNBest
from soundalike.retrieval.exemplars import Mask
from soundalike.stages import StageRunner, directly
from soundalike.text.lexicon import Lexicon
from soundalike.whisper.model import LONGEST

LONGEST_SEGMENT = 36.0  # seconds; longer audio is first cut at its pauses
_EXPECTED = 100  # how much likelier the store's language is than any other
Extract = Callable[[np.ndarray], Features]


class Recognition(NamedTuple):
    words: list[WordHypothesis]
    lattice: Lattice | None  # none without speech


def recognise(
    model: Model,
    config: Config,
    speech: Speech,
    extract: Extract,
    run: StageRunner = directly,
    cite: bool = True,
    threads: int = 1,
) -> Recognition:
    """``extract`` is the front end's, perhaps behind a cache."""
    if not speech.spans:
        return Recognition([], None)
    features = run(features_of, model, config.denoising, extract, speech.samples)
    frames = run(Model.frames, model, features)
    best = search(model, config, frames, None, run)
    words = words_of(model, config, best, cite)
    words = combined(model, config, speech, features, best, words, threads, run)
    return Recognition(list(filter(speech.covers, words)), best.lattice)


def search(
    model: Model, config: Config, frames: np.ndarray, mask: Mask | None, run: StageRunner
) -> LatticePath:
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


def combined(
    model: Model,
    config: Config,
    speech: Speech,
    features: Features,
    best: LatticePath,
    words: list[WordHypothesis],
    threads: int,
    run: StageRunner,
) -> list[WordHypothesis]:
    """The pretrained model's words as the store corrects them, or else the store's own. From here on, times are seconds."""
    settings, on = config.combination, config.combination.on and not config.first_pass.grammar
    if on and features.ctc and not settings.weights:
        found = arbiter.disagreements(words, features.ctc, model.language(None))
        on, words = False, arbiter.choose(words, found, settings.arbiter)
    held = recalled(model, best) if on and settings.exemplars == "on" else []
    words = [word.in_seconds(speech.start, model.front_end.frame_seconds) for word in held or words]
    if held or not (on and best.scores):
        return words
    heard = FirstPassResult.of(model, [*config.weights.values()], best, words, speech.start)
    generator = proposer_of(model, settings, speech, features, settings.trust(heard.measures), threads, run)
    return combine(settings, generator, model, heard)


def proposer_of(
    model: Model,
    settings: Combination,
    speech: Speech,
    features: Features,
    trust: float,
    threads: int = 1,
    run: StageRunner = directly,
) -> NBestGenerator:
    if features.ctc:
        return CtcNBest(features.ctc, speech, model.front_end.frame_seconds)
    assert isinstance(model.front_end, WhisperFrontEnd)
    whisper = model.front_end.recogniser(threads)
    encoded = run(whisper.encode, speech.samples, features.states)
    language = settings.given_language or (settings.language if trust > 0.5 else "")
    language = language or run(whisper.language_beside, encoded, settings.language, _EXPECTED)
    own = model.parts.orthography if language == settings.language else None
    return WhisperNBest(whisper, encoded, speech, language, settings.decoder_margin, own, run)


def align(
    model: Model, text: Sequence[str], lexicon: Lexicon, speech: Speech, extract: Extract
) -> tuple[list[WordHypothesis], str | None]:
    """The words of a known text with their times, and why the text seems wrong, if it does."""
    words, fits = timed_words(force_align(model, text, lexicon, extract(speech.samples)), text)
    words = [word.in_seconds(speech.start, model.front_end.frame_seconds) for word in words]
    words = [word if speech.covers(word) else word._replace(confidence=0.0) for word in words]
    return words, doubt(words, fits, unsure=0.5)


def longest_segment(front_end: FrontEnd) -> float:
    return LONGEST if isinstance(front_end, WhisperFrontEnd) else LONGEST_SEGMENT


def warm_up(model: Model, config: Config) -> None:
    """Build the graph that the first segment would otherwise wait for."""
    if not config.whole_words.on:
        config.first_pass.decoder(model, config.labelling(model))


def features_of(model: Model, denoising: Denoising, extract: Extract, samples: np.ndarray) -> Features:
    return model.denoiser(denoising).extract(samples) if denoising.parts else extract(samples)


def words_of(model: Model, config: Config, best: LatticePath, cite: bool = False) -> list[WordHypothesis]:
    names, scale = config.first_pass.language(model).words, model.acoustic_scale(config.acoustic_weight)
    words = read_words(best, names, scale, sum(config.weights.values()), config.confidence)
    words = with_templates(words, best)
    if cite:
        words = with_citations(model, config.labelling(model), [*config.weights.values()], words, best)
    return with_new_words(words, model.language(None).ids, config.confidence)
