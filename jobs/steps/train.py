"""From recordings to a store that is ready to publish: what `build` and `refit` have in common."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from soundalike.audio.read import RATE
from soundalike.cluster.runner import Runner
from soundalike.corpus.segment import Failure, Segment, columns_of
from soundalike.engine import Speech
from soundalike.hmm import methods
from soundalike.hmm.features.denoise import NOISE, REFINER, SPECTRA
from soundalike.hmm.features.front_end import Features, FrontEnd
from soundalike.hmm.features.front_ends import front_end_of
from soundalike.hmm.features.pretrained import Pretrained
from soundalike.hmm.features.spectral import Spectral
from soundalike.hmm.features.whisper import WhisperFrontEnd
from soundalike.hmm.language.pronounce import pronounce
from soundalike.hmm.model import TAUGHT_LEXICON, Model
from soundalike.hmm.scorers.acoustic_model import ALIGNER, POSTERIORS, QUANTISER, posterior_frames
from soundalike.hmm.training import splits, vocabulary
from soundalike.hmm.training.hybrid import HybridSettings, TrainingExample, train_hybrid
from soundalike.hmm.training.statistics import Aligner, Labelled
from soundalike.jobs.steps import fit, load
from soundalike.jobs.steps.features import features_of, speech_of
from soundalike.jobs.steps.lists import with_lists
from soundalike.jobs.steps.noise import with_noise_parts
from soundalike.jobs.steps.progress import log, spoken
from soundalike.jobs.steps.shards import split, write_shards
from soundalike.jobs.steps.trainer import HELD_OUT, HELD_OUT_IDS, Trainer
from soundalike.jobs.steps.tune import tuning, with_tuned
from soundalike.jobs.steps.vocabulary import (
    given_lexicon,
    lexicon_part,
    unseen_share,
    with_taught_pronunciations,
    with_words,
)
from soundalike.rescoring.combination import Combination
from soundalike.retrieval.index import describe_index, empty_index, train_quantiser
from soundalike.scoring.edits import ErrorCounts, count_errors
from soundalike.spool import spooled
from soundalike.storage.commits import Writer
from soundalike.storage.files import File, arrays_bytes, write_part
from soundalike.storage.manifest import fingerprints
from soundalike.storage.store import Store
from soundalike.text.lexicon import Lexicon
from soundalike.text.orthography import Orthography
from soundalike.whisper.model import LONGEST

if TYPE_CHECKING:
    from soundalike.whisper.transcriber import Encoded

Step = tuple[dict[str, Any], Mapping[str, File]]  # numbers and parts
_LANGUAGE_SECONDS = 60  # of speech, by which the decoder tells its language
_LANGUAGE_WORDS, _DEAF = (
    15,
    0.15,
)  # it does not know one in which, of so many words, it gets less than this share right
_TDNN_SECONDS = 20 * 60  # of speech, from which the time-delay network is tried on spectra
_LETTERS_SECONDS = 8 * 60  # and the hybrid one, where a store has to spell on its own


def train_store(
    runner: Runner,
    writer: Writer,
    store: Store,
    segments: Sequence[Segment],
    count: int | None,
    background: Callable[[], File | None],
    *,
    keep_all: bool = False,
) -> tuple[Store, list[Failure]]:
    """``store`` holds what the user gave. ``background`` is asked for late, so that it can be made meanwhile."""
    given, orthography = given_lexicon(store), store.orthography
    words = {word for segment in segments for word in segment.words}
    lexicon = with_taught_pronunciations(
        store, pronounce(words, lexicon=given, orthography=orthography).lexicon, words
    )
    segments, problems = load.pronounceable(segments, lexicon)
    load.require_some(segments, problems)
    units = vocabulary.unit_inventory(
        spooled(segment.words for segment in segments), lexicon, given, orthography.english
    )
    units += sorted(set(Lexicon(lexicon_part(store, TAUGHT_LEXICON)).units) - set(units))

    store = _with_aligner(runner, writer, store, segments, lexicon, units)
    runs = split(segments, count)
    written, rejected = write_shards(runner, writer, store, runs, lexicon, added=False, keep_all=keep_all)
    load.require_some(written, rejected)
    store = with_lists(runner, writer, store.changed(shards=written)).changed(
        parts={"background": background()}
    )
    return _with_methods(runner, writer, store, units), problems + rejected


def journalled(writer: Writer, key: object, step: Callable[[], Step]) -> Step:
    """Run a step, unless an interrupted run finished it with the same inputs."""
    if recalled := writer.recall(key):
        (numbers, names), files = recalled
        return numbers, dict(zip(names, files, strict=True))
    numbers, parts = step()
    writer.record(key, (numbers, list(parts)), list(parts.values()))
    return numbers, parts


def _with_aligner(
    runner: Runner,
    writer: Writer,
    store: Store,
    segments: Sequence[Segment],
    lexicon: Lexicon,
    units: list[str],
) -> Store:
    front_end, seconds = front_end_of(store), sum(segment.duration for segment in segments)
    unseen = splits.set_apart(segments)  # or tuning would trust the store more than new speech bears out
    seen = spooled(segment for segment in segments if segment.utterance.id not in unseen)
    sample = splits.sample(seen, fit.sample_seconds(front_end))
    sampled = sum(segment.duration for segment in sample)
    frames = (round(length / front_end.frame_seconds) for length in (seconds, sampled))
    posterior = store.given.posterior
    if index := store.given.given_index or describe_index(*frames) * posterior:
        empty_index(
            index, (1 + len(units)) * front_end.states_per_unit if posterior else front_end.dimensions
        )

    def step() -> Step:
        log.info("Fitting on %s of %s of speech", spoken(sampled), spoken(seconds))
        aligner, labelled, examples = fit.fit(runner, sample, front_end, lexicon, units)
        fitted = {
            "projection": aligner.projection.to_arrays(),
            "states": aligner.states.to_arrays(),
            "mixtures": aligner.gmms.to_arrays(),
        }
        parts = {name: write_part(store.location, arrays_bytes(arrays)) for name, arrays in fitted.items()}
        if posterior:
            arguments = (store.location, index, aligner, *examples())
            parts |= {ALIGNER: parts["mixtures"], **runner.get(runner.submit(_write_posteriors, *arguments))}
        elif index:
            parts[QUANTISER] = runner.get(runner.submit(_write_quantiser, store.location, index, labelled))
        return {"states": aligner.states.count}, parts

    inputs = fingerprints((r.content, [lexicon.pronunciations[word] for word in r.words]) for r in sample)
    numbers, parts = journalled(writer, ("fit", store.identity, index, units, inputs), step)
    apart = arrays_bytes({"digests": np.array(sorted(map(splits.digest, unseen)), np.int64)})
    return (
        store.changed(index=index, parts=parts)
        .with_fitted(**numbers)
        .holding({HELD_OUT_IDS: apart})
        .written()
    )


def _write_quantiser(location: str, index: str, sample: Labelled) -> File:
    return write_part(location, train_quantiser(index, sample.frames).tobytes())


def _write_posteriors(
    location: str, index: str, aligner: Aligner, *groups: Sequence[TrainingExample]
) -> dict[str, File]:
    """The network, and the quantiser of its frames."""
    examples = list(chain(*groups))
    hybrid = train_hybrid(examples, aligner.states, HybridSettings(), aligner.front_end.frame_seconds)
    frames = np.concatenate([posterior_frames(hybrid, one.frames) for one in examples], dtype=np.float16)
    quantiser = train_quantiser(index, frames).tobytes()
    parts = {POSTERIORS: arrays_bytes(hybrid.to_arrays()), QUANTISER: quantiser}
    return {name: write_part(location, data) for name, data in parts.items()}


def _with_methods(runner: Runner, writer: Writer, store: Store, units: list[str]) -> Store:
    """Train and tune only what ``best`` may need. A network is tried as a held-out model before it is trained in full."""
    log.info("Training scorers and tuning")
    trainer, front_end = Trainer(runner, store), front_end_of(store)
    if not trainer.held_out:
        load.warn(
            "there are too few utterances to tune on: weights and confidence keep their starting values"
        )
    making_words, gmms = (
        runner.submit(with_words, store, units, trainer.unseen),
        trainer.gmms(trainer.sample),
    )
    columns = columns_of(trainer.segments)
    store = runner.get(making_words).holding({"mixtures": gmms}).with_fitted(columns=columns)
    store = with_noise_parts(runner, store, trainer.segments, (SPECTRA, REFINER) * store.has(NOISE)).written()
    spells = Model(store).spells and not store.given.arpa
    unseen = runner.get(runner.submit(unseen_share, store)) if spells else 0.0
    frames = sum(shard.frames for shard in store.manifest.shards)
    base = methods.base_config(store.fitted.words, frames, store.has(POSTERIORS), store.has(NOISE), unseen)
    candidates = [methods.BASE]
    seconds = sum(segment.duration for segment in trainer.segments)
    combination = _untuned_combination(runner, store, trainer.segments)
    if seconds >= _TDNN_SECONDS and isinstance(front_end, Spectral) and not store.has(POSTERIORS):
        candidates.append(methods.WITH_TDNN)
    elif seconds >= _LETTERS_SECONDS and spells and not (combination or store.has(POSTERIORS)):
        candidates.append(methods.WITH_HYBRID)
        base = base.changed(methods.ENCODER_NETWORK) if isinstance(front_end, Pretrained) else base
    specs = methods.untuned_first_pass(candidates[-1], base, front_end.frame_seconds).specs

    def networks() -> Step:
        return {}, trainer.with_parts(store, specs, [HELD_OUT]).written().manifest.parts

    store = store.changed(parts=journalled(writer, ("networks", store.identity), networks)[1])
    with tuning(runner, trainer.held_out_store(store), trainer.held_out) as tuner:
        tuner.choose_best(base, candidates)
        if combination:
            tuner.combine(combination, partial(_hear, front_end))
    return trainer.with_parts(with_tuned(store, tuner), tuner.tuned[methods.BEST].specs).written()


def _untuned_combination(runner: Runner, store: Store, segments: Sequence[Segment]) -> Combination | None:
    """For a front end whose model has words of its own. A user's ARPA model closes the vocabulary."""
    front_end, vocabulary = front_end_of(store), "closed" if store.given.arpa else "open"
    if not isinstance(front_end, WhisperFrontEnd):
        return Combination(letters="on", vocabulary=vocabulary) if front_end.letters else None
    sample = splits.sample(segments, _LANGUAGE_SECONDS)
    if language := runner.get(runner.submit(_language, front_end, sample, store.orthography)):
        return Combination(decoder="on", vocabulary=vocabulary, language=language)
    log.info("Whisper does not know this language, so the store alone will give the words")
    return None


def _language(
    front_end: WhisperFrontEnd, segments: Sequence[Segment], orthography: Orthography
) -> str | None:
    """The decoder's name for it, or none if it gets next to no word right."""
    if orthography.english and "en" in front_end.whisper.languages:
        return "en"
    whisper, votes, counts = front_end.recogniser(), Counter[str](), ErrorCounts()

    def encoded(segment: Segment) -> "Encoded":
        speech, features = _hear(front_end, segment)
        return whisper.encode(speech.samples[: int(LONGEST * RATE)], features.states)

    for segment in segments:
        votes.update(whisper.language_of(encoded(segment)))
    language = votes.most_common(1)[0][0]
    for segment in (one for one in segments if one.duration <= LONGEST):
        text = whisper.guess(encoded(segment), language)
        counts += count_errors(segment.words, orthography.words(text))
        if counts.words >= 4 * _LANGUAGE_WORDS:
            break
    right = counts.words - counts.substitutions - counts.deletions
    return None if counts.words >= _LANGUAGE_WORDS and right < _DEAF * counts.words else language


def _hear(front_end: FrontEnd, segment: Segment) -> tuple[Speech, Features]:
    return speech_of(segment, []), features_of(segment, front_end)
