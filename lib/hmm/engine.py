"""The HMM engine: from samples to words, one line a stage. A stage takes values and gives values.

``run(stage, *arguments)`` only calls the stage. Sweeps and tuning pass a `Sharing`, to reuse results across settings.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from soundalike.audio.read import RATE
from soundalike.audio.segmentation import spoken_span
from soundalike.engine import (
    LONGEST,
    AlignedText,
    Engine,
    Options,
    Parts,
    Passage,
    Recognition,
    Speech,
    WordHypothesis,
)
from soundalike.errors import InputError
from soundalike.hmm.acoustic_scores import score
from soundalike.hmm.citations import with_citations, with_templates
from soundalike.hmm.confidence import read_words, with_new_words
from soundalike.hmm.config import Config
from soundalike.hmm.evidence import FirstPassResult, HmmEvidence
from soundalike.hmm.features.cache import speech_features
from soundalike.hmm.features.denoise import Denoising
from soundalike.hmm.features.front_end import Features
from soundalike.hmm.features.front_ends import front_end_of
from soundalike.hmm.features.pretrained import Pretrained, fetch_model
from soundalike.hmm.features.whisper import WhisperFrontEnd
from soundalike.hmm.first_pass import first_pass
from soundalike.hmm.forced_alignment import aligner_of, force_align, timed_words
from soundalike.hmm.hypothesis import LatticePath
from soundalike.hmm.isolated import nearest_phrase
from soundalike.hmm.long_text import BiasedDecoder, refined
from soundalike.hmm.model import Model
from soundalike.hmm.phones import with_phones
from soundalike.hmm.recall import recalled
from soundalike.hmm.scorers.acoustic_model import LoadedShards, per_model
from soundalike.hmm.second_pass import rescore
from soundalike.hmm.template_scores import match_templates
from soundalike.hmm.template_search import search_templates
from soundalike.rescoring.combination import Combination, combine
from soundalike.rescoring.nbest import CtcNBest, NBestGenerator, WhisperNBest
from soundalike.retrieval.exemplars import Mask
from soundalike.stages import StageRunner
from soundalike.text.lexicon import Lexicon
from soundalike.whisper.engine import WhisperEngine
from soundalike.writing import truecased

LONGEST_SEGMENT = 36.0  # seconds; longer audio is first cut at its pauses
LONGEST_ALIGNED = 600.0  # seconds; an alignment's memory grows with the square
_EXPECTED = 100  # how much likelier the store's language is than any other


@dataclass(frozen=True, eq=False)
class HmmEngine(Engine):
    """Its settings are a `Config`. Without ``shards`` it can only align."""

    load_model: Callable[[], Model]
    shards: LoadedShards | None
    well_trained: bool  # whether its aligner gives better times than a pretrained model
    longest_aligned = LONGEST_ALIGNED

    @cached_property
    def model(self) -> Model:
        return self.load_model().serving(self.shards) if self.shards else self.load_model()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "model"}

    def fetch(self) -> None:
        fetch_model(front_end_of(self.model.parts))

    def load(self, options: Options) -> object:
        model, config = self.model, options.settings
        if not config.whole_words.on:
            config.first_pass.decoder(model, config.labelling(model))
        return model.front_end.load(options.threads) if isinstance(model.front_end, Pretrained) else None

    def recognise(self, segments: Sequence[Speech], options: Options) -> list[Recognition]:
        return [(self._listen if options.script else self._recognise)(speech, options) for speech in segments]

    def _recognise(self, speech: Speech, options: Options) -> Recognition:
        model, config, run = self.model, options.settings, options.run
        speech = run(spoken_part, speech) if model.trims else speech
        features = run(features_of, model, config.denoising, speech, options.threads)
        frames = run(Model.frames, model, features)
        best = search(model, config, frames, None, run)
        words = list(filter(speech.covers, combined(model, speech, features, frames, best, options)))
        words = truecased(words, model.truecaser) if options.cite else words
        if options.phones and not model.trims:
            lexicon = Lexicon(model.pronunciations([word.word for word in words]))
            words = list(with_phones(aligner_of(model), words, lexicon, features.values, speech.start))
        return Recognition(words, best.lattice)

    def _listen(self, speech: Speech, options: Options) -> Recognition:
        """For anchors. A store that starts from Whisper's words listens with Whisper."""
        front_end, settings = self.model.front_end, options.settings.combination
        if not (settings.decoder == "on" and isinstance(front_end, WhisperFrontEnd)):
            return Recognition(_biased_decoder(self.model, options.script).recognise(speech))
        own = replace(options, language=options.language or settings.language, words=())
        states = speech_features(front_end, speech).states
        return Recognition(WhisperEngine(front_end.whisper).words(speech, own, states))

    def align(self, speech: Speech, text: str, options: Options) -> AlignedText:
        model, spoken = self.model, self.model.parts.orthography.words(text)
        lexicon = Lexicon(model.pronunciations(spoken))
        if missing := sorted(set(spoken) - lexicon.pronunciations.keys()):
            raise InputError(f"no pronunciation for {', '.join(missing)}")
        aligned = force_align(model, spoken, lexicon, speech_features(model.front_end, speech))
        words, fits = timed_words(aligned, spoken)
        return AlignedText(
            [word.in_seconds(speech.start, model.front_end.frame_seconds) for word in words], fits, 0.5
        )

    @property
    def refines(self) -> bool:
        return self.well_trained

    def refine(self, speech: Speech, passages: Sequence[Passage]) -> list[tuple[int, WordHypothesis]]:
        lexicon = Lexicon(self.model.pronunciations([word.word for one in passages for word in one.words]))
        features = speech_features(self.model.front_end, speech)
        return list(refined(self.model, lexicon, features, speech.start, passages))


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
    model: Model, speech: Speech, features: Features, frames: np.ndarray, best: LatticePath, options: Options
) -> list[WordHypothesis]:
    """The pretrained model's words as the store corrects them, or else the store's own."""
    config = options.settings
    settings, on = config.combination, config.combination.on and not config.first_pass.grammar
    held = recalled(model, best) if on and settings.exemplars == "on" else []
    words = held or words_of(model, config, best, options.cite)
    words = [word.in_seconds(speech.start, model.front_end.frame_seconds) for word in words]
    if held or not (on and best.scores):
        return words
    first = FirstPassResult.of(model, [*config.weights.values()], frames, None, best, words, speech.start)
    trust = settings.trust(first.measures)
    evidence = HmmEvidence(model, first if settings.exemplars == "on" else None)
    generator = n_best_generator(model, settings, speech, features, trust, options)
    return combine(settings, generator, model.taught, evidence, trust)


def n_best_generator(
    model: Model, settings: Combination, speech: Speech, features: Features, trust: float, options: Options
) -> NBestGenerator:
    if features.ctc:
        return CtcNBest(features.ctc, speech, model.front_end.frame_seconds)
    assert isinstance(model.front_end, WhisperFrontEnd)
    whisper, run = model.front_end.recogniser(options.threads), options.run
    encoded = run(whisper.encode, speech.samples, features.states)
    language = options.language or (settings.language if trust > 0.5 else "")
    language = language or run(whisper.language_beside, encoded, settings.language, _EXPECTED)
    own = model.parts.orthography if language == settings.language else None
    return WhisperNBest(whisper, encoded, speech, language, settings.decoder_margin, own, run)


def longest_segment(store: Parts) -> float:
    return LONGEST if isinstance(front_end_of(store), WhisperFrontEnd) else LONGEST_SEGMENT


def spoken_part(speech: Speech) -> Speech:
    """Of one word or phrase: without the pauses around it."""
    first, last = spoken_span(speech.samples)
    return speech._replace(samples=speech.samples[first:last], start=speech.start + first / RATE)


def features_of(model: Model, denoising: Denoising, speech: Speech, threads: int) -> Features:
    if denoising.parts:
        return model.denoiser(denoising).extract(speech.samples)
    return speech_features(model.front_end, speech, threads)


@per_model
def _biased_decoder(model: Model, text: tuple[str, ...]) -> BiasedDecoder:
    return BiasedDecoder(aligner_of(model), text, Lexicon(model.pronunciations(text)))


def words_of(model: Model, config: Config, best: LatticePath, cite: bool = False) -> list[WordHypothesis]:
    names, scale = config.first_pass.language(model).words, model.acoustic_scale(config.acoustic_weight)
    words = read_words(best, names, scale, sum(config.weights.values()), config.confidence)
    words = with_templates(words, best)
    if cite:
        words = with_citations(model, config.labelling(model), [*config.weights.values()], words, best)
    return with_new_words(words, model.language(None).ids, config.confidence)
