"""From recordings to a store that is ready to publish: what `build` and `refit` have in common."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from soundalike.audio.read import RATE
from soundalike.cluster.runner import Runner
from soundalike.corpus.segment import Failure, Segment, columns_of
from soundalike.engine import LONGEST, Speech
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
from soundalike.hmm.training import splits
from soundalike.hmm.training.hybrid import HybridSettings, TrainingExample, train_hybrid
from soundalike.hmm.training.statistics import Aligner, Labelled
from soundalike.hmm.training.vocabulary import unit_inventory
from soundalike.jobs.steps import fit, load, vocabulary
from soundalike.jobs.steps.features import features_of
from soundalike.jobs.steps.hmm_shards import write_phones
from soundalike.jobs.steps.lists import with_lists
from soundalike.jobs.steps.noise import with_noise_parts
from soundalike.jobs.steps.progress import log, spoken
from soundalike.jobs.steps.shards import split
from soundalike.jobs.steps.speech import speech_of
from soundalike.jobs.steps.trainer import HELD_OUT, HELD_OUT_IDS, Trainer
from soundalike.jobs.steps.tune import tuning, with_tuned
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

if TYPE_CHECKING:
    from soundalike.whisper.transcriber import Encoded

Step = tuple[dict[str, Any], Mapping[str, File]]  # what a journalled step found: numbers, and parts by name
_LANGUAGE_SECONDS = 60  # of speech, from which Whisper identifies the language
_LANGUAGE_WORDS = 15  # the fewest by which Whisper's accuracy in that language is judged
_LEAST_ACCURACY = 0.15  # the share of right words below which Whisper does not know the language
_TDNN_SECONDS = 20 * 60  # of speech, from which a time-delay network is tried on spectral features
# Of speech, from which a hybrid network is tried for a store whose units are letters.
_HYBRID_SECONDS = 8 * 60


class TrainingSet(NamedTuple):
    """A corpus, prepared for fitting."""

    segments: Sequence[Segment]  # those that can be pronounced
    lexicon: Lexicon
    units: list[str]
    sample: Sequence[Segment]  # what the projection, the states and the aligner are fitted on


def train_store(
    runner: Runner,
    writer: Writer,
    store: Store,
    segments: Sequence[Segment],
    shards: int | None,
    background: Callable[[], File | None],
    *,
    keep_all: bool = False,
) -> tuple[Store, list[Failure]]:
    """``store`` holds what the user gave. ``background`` waits for their language model, which is made meanwhile."""
    store, corpus, problems = prepared(store, segments)
    store = _with_aligner(runner, writer, store, corpus)
    runs = split(corpus.segments, shards)
    written, rejected = write_phones(
        runner, writer, store, runs, corpus.lexicon, added=False, keep_all=keep_all
    )
    load.require_some(written, rejected)
    store = with_lists(runner, writer, store.changed(shards=written))
    store = store.changed(parts={"background": background()})
    return with_methods(runner, writer, store, corpus.units), problems + rejected


def prepared(store: Store, segments: Sequence[Segment]) -> tuple[Store, TrainingSet, list[Failure]]:
    """Pronounce the corpus and choose its held-out set. The store records that set, and its kind of index."""
    given, orthography, front_end = vocabulary.given_lexicon(store), store.orthography, front_end_of(store)
    words = {word for segment in segments for word in segment.words}
    lexicon = pronounce(words, lexicon=given, orthography=orthography).lexicon
    lexicon = vocabulary.with_taught_pronunciations(store, lexicon, words)
    segments, problems = load.pronounceable(segments, lexicon)
    load.require_some(segments, problems)
    units = unit_inventory(spooled(one.words for one in segments), lexicon, given, orthography.english)
    units += sorted(set(Lexicon(vocabulary.lexicon_part(store, TAUGHT_LEXICON)).units) - set(units))

    # Nothing is fitted on the held-out set, or tuning would trust the store more than new speech bears out.
    held_out = splits.set_apart(segments)
    seen = spooled(one for one in segments if one.utterance.id not in held_out)
    sample = splits.sample(seen, fit.sample_seconds(front_end))
    index, dimensions = store.given.given_index, front_end.dimensions
    if store.given.posterior:
        frames = (round(seconds_of(own) / front_end.frame_seconds) for own in (segments, sample))
        index, dimensions = index or describe_index(*frames), (1 + len(units)) * front_end.states_per_unit
    if index:
        empty_index(index, dimensions)  # refuses a bad description before the long work
    digests = np.array(sorted(map(splits.digest, held_out)), np.int64)
    store = store.changed(index=index).holding({HELD_OUT_IDS: arrays_bytes({"digests": digests})})
    return store, TrainingSet(segments, lexicon, units, sample), problems


def seconds_of(segments: Sequence[Segment]) -> float:
    return sum(segment.duration for segment in segments)


def journalled(writer: Writer, key: object, step: Callable[[], Step]) -> Step:
    """Run a step, unless an interrupted run finished it with the same inputs."""
    if recalled := writer.recall(key):
        (numbers, names), files = recalled
        return numbers, dict(zip(names, files, strict=True))
    numbers, parts = step()
    writer.record(key, (numbers, list(parts)), list(parts.values()))
    return numbers, parts


def _with_aligner(runner: Runner, writer: Writer, store: Store, corpus: TrainingSet) -> Store:
    segments, lexicon, units, sample = corpus
    location, index = store.location, store.manifest.index

    def step() -> Step:
        log.info("Fitting on %s of %s of speech", spoken(seconds_of(sample)), spoken(seconds_of(segments)))
        aligner, labelled, examples = fit.fit(runner, sample, front_end_of(store), lexicon, units)
        fitted = {
            "projection": aligner.projection.to_arrays(),
            "states": aligner.states.to_arrays(),
            "mixtures": aligner.gmms.to_arrays(),
        }
        parts = {name: write_part(location, arrays_bytes(arrays)) for name, arrays in fitted.items()}
        if store.given.posterior:
            parts[ALIGNER] = parts["mixtures"]
            parts |= runner.get(runner.submit(_write_posteriors, location, index, aligner, *examples()))
        elif index:
            parts[QUANTISER] = runner.get(runner.submit(write_quantiser, location, index, labelled))
        return {"states": aligner.states.count}, parts

    inputs = fingerprints((r.content, [lexicon.pronunciations[word] for word in r.words]) for r in sample)
    numbers, parts = journalled(writer, ("fit", store.identity, units, inputs), step)
    return store.changed(parts=parts).with_fitted(**numbers).written()


def write_quantiser(location: str, index: str, sample: Labelled) -> File:
    return write_part(location, train_quantiser(index, sample.frames).tobytes())


def _write_posteriors(
    location: str, index: str, aligner: Aligner, *groups: Sequence[TrainingExample]
) -> dict[str, File]:
    """Train the network that turns frames into posteriors, and the FAISS index for those."""
    examples = list(chain(*groups))
    hybrid = train_hybrid(examples, aligner.states, HybridSettings(), aligner.front_end.frame_seconds)
    frames = np.concatenate([posterior_frames(hybrid, one.frames) for one in examples], dtype=np.float16)
    quantiser = train_quantiser(index, frames).tobytes()
    parts = {POSTERIORS: arrays_bytes(hybrid.to_arrays()), QUANTISER: quantiser}
    return {name: write_part(location, data) for name, data in parts.items()}


def with_methods(
    runner: Runner, writer: Writer, store: Store, units: list[str], kept: Combination | None = None
) -> Store:
    """From the shards, make the language model, and train and tune what the method ``best`` may need.

    A network is tried as a held-out model before it is trained in full. Tuning the combination with a
    pretrained model needs audio; without it, the old one is ``kept``.
    """
    log.info("Training scorers and tuning")
    trainer, front_end = Trainer(runner, store), front_end_of(store)
    if not trainer.held_out:
        load.warn(
            "there are too few utterances to tune on: weights and confidence keep their starting values"
        )
    worded = runner.submit(vocabulary.with_words, store, units, trainer.unseen)
    gmms = trainer.gmms(trainer.sample)
    store = runner.get(worded).holding({"mixtures": gmms}).with_fitted(columns=columns_of(trainer.segments))
    if store.has(NOISE):
        store = with_noise_parts(runner, store, trainer.segments, (SPECTRA, REFINER))
    store = store.written()

    spells, posteriors = Model(store).spells and not store.given.arpa, store.has(POSTERIORS)
    unseen = runner.get(runner.submit(vocabulary.unseen_share, store)) if spells else 0.0
    frames = sum(shard.frames for shard in store.manifest.shards)
    base = methods.base_config(store.fitted.words, frames, posteriors, store.has(NOISE), unseen)
    combination = kept or _untuned_combination(runner, store, trainer.segments)
    candidates, seconds = [methods.BASE], seconds_of(trainer.segments)
    if seconds >= _TDNN_SECONDS and isinstance(front_end, Spectral) and not posteriors:
        candidates.append(methods.WITH_TDNN)
    elif seconds >= _HYBRID_SECONDS and spells and not (combination.on or posteriors):
        candidates.append(methods.WITH_HYBRID)
        base = base.changed(methods.ENCODER_NETWORK) if isinstance(front_end, Pretrained) else base
    specs = methods.untuned_first_pass(candidates[-1], base, front_end.frame_seconds).specs

    def networks() -> Step:
        return {}, trainer.with_parts(store, specs, [HELD_OUT]).written().manifest.parts

    store = store.changed(parts=journalled(writer, ("networks", store.identity), networks)[1])
    with tuning(runner, trainer.held_out_store(store), trainer.held_out) as tuner:
        tuner.choose_best(base, candidates)
        if kept:
            tuner.tuned[methods.BEST] = replace(tuner.tuned[methods.BEST], combination=kept)
        elif combination.on:
            tuner.combine(combination, partial(_speech_and_features, front_end))
    return trainer.with_parts(with_tuned(store, tuner), tuner.tuned[methods.BEST].specs).written()


def _untuned_combination(runner: Runner, store: Store, segments: Sequence[Segment]) -> Combination:
    """On, if the front end's model recognises words itself. A user's ARPA model closes the vocabulary."""
    front_end, words = front_end_of(store), "closed" if store.given.arpa else "open"
    if not isinstance(front_end, WhisperFrontEnd):
        return Combination(letters="on" if front_end.letters else "off", vocabulary=words)
    sample = splits.sample(segments, _LANGUAGE_SECONDS)
    if language := runner.get(runner.submit(_language, front_end, sample, store.orthography)):
        return Combination(decoder="on", vocabulary=words, language=language)
    log.info("Whisper does not know this language, so the store alone will give the words")
    return Combination()


def _language(
    front_end: WhisperFrontEnd, segments: Sequence[Segment], orthography: Orthography
) -> str | None:
    """Whisper's code for the language of this speech, or None if it gets next to no word right."""
    if orthography.english and "en" in front_end.whisper.languages:
        return "en"
    whisper, votes, counts = front_end.recogniser(), Counter[str](), ErrorCounts()

    def encoded(segment: Segment) -> "Encoded":
        speech, features = _speech_and_features(front_end, segment)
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
    return None if counts.words >= _LANGUAGE_WORDS and right < _LEAST_ACCURACY * counts.words else language


def _speech_and_features(front_end: FrontEnd, segment: Segment) -> tuple[Speech, Features]:
    return speech_of(segment, []), features_of(segment, front_end)
