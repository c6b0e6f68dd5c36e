"""Make a store of isolated words: whole recordings as posteriors, with nothing aligned or tuned."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from soundalike.cluster.runner import Runner
from soundalike.corpus.segment import Failure, Segment, columns_of
from soundalike.errors import InputError
from soundalike.hmm.acoustics.states import FINAL, INITIAL, SILENCE, UNIT, States
from soundalike.hmm.alignment_score import Misfit
from soundalike.hmm.config import Config
from soundalike.hmm.engine import spoken_part
from soundalike.hmm.features.cache import speech_features
from soundalike.hmm.features.front_end import Features
from soundalike.hmm.features.front_ends import front_end_of
from soundalike.hmm.methods import ISOLATED
from soundalike.hmm.model import Model
from soundalike.hmm.scorers.acoustic_model import POSTERIORS, QUANTISER
from soundalike.hmm.scorers.hybrid import HybridSpec
from soundalike.hmm.training import splits
from soundalike.hmm.training.posteriorgram import fit_posteriorgram
from soundalike.jobs.steps import load
from soundalike.jobs.steps.shards import split, write_shards
from soundalike.jobs.steps.speech import speech_of
from soundalike.jobs.steps.trainer import Trainer
from soundalike.jobs.steps.vocabulary import WHOLE_WORD, pronounced, with_added_words, with_fitted_words
from soundalike.jobs.steps.workers import model_of
from soundalike.retrieval.index import train_quantiser
from soundalike.storage.commits import Writer
from soundalike.storage.files import arrays_bytes
from soundalike.storage.phones import Stored
from soundalike.storage.store import Store
from soundalike.text.lexicon import Lexicon

BORROWED = ("projection", POSTERIORS)  # the parts that another store lends
_SAMPLE_SECONDS = 300
_LONGEST = 10.0  # seconds


def with_borrowed_posteriors(runner: Runner, store: Store, source_store: Store) -> Store:
    """The lender is only read. If it has no network yet, one is trained from its frames."""
    source_store.check_transcribed()
    source_store.check_hmm("--posteriors")
    name = POSTERIORS if source_store.has(POSTERIORS) else HybridSpec().part
    source_store = (
        source_store
        if source_store.has(name)
        else Trainer(runner, source_store).with_parts(source_store, [HybridSpec()])
    )
    parts = dict(zip(BORROWED, (source_store.data("projection"), source_store.data(name)), strict=True))
    return store.holding(parts).written().changed(given=replace(store.given, borrowed=True))


def store_isolated_words(
    runner: Runner, writer: Writer, store: Store, segments: Sequence[Segment], count: int | None
) -> tuple[Store, list[Failure]]:
    """``store`` holds what the user gave, and what was borrowed."""
    if long := [r.utterance.id for r in segments if r.duration > _LONGEST]:
        load.warn(f"{len(long)} recordings, such as {long[0]}, seem too long for one word or phrase")
    if not store.has(POSTERIORS):
        sample = splits.sample(segments, _SAMPLE_SECONDS)
        store = store.holding(runner.get(runner.submit(_posteriorgram, sample, store)))
    states, model = States.without_context([WHOLE_WORD]), Model(store)
    frame = model.as_stored(np.zeros((1, model.projection.matrix.shape[1]), np.float32))
    quantiser = train_quantiser("Flat", frame).tobytes()
    store = store.holding({"states": arrays_bytes(states.to_arrays()), QUANTISER: quantiser}).written()
    methods = {name: Config().changed(changes).to_dict() for name, changes in ISOLATED.items()}
    columns = columns_of(segments)
    store = store.changed(index="Flat", methods=methods).with_fitted(states=states.count, columns=columns)
    lexicon = pronounced(store, {word for segment in segments for word in segment.words})
    runs = split(segments, count)
    written, rejected = write_shards(runner, writer, store, runs, whole_word, lexicon)
    load.require_some(written, rejected)
    return with_added_words(with_fitted_words(store.changed(shards=written))), rejected


def whole_word(
    store: Store, segment: Segment, lexicon: Lexicon, warnings: list[str]
) -> tuple[Stored, Misfit]:
    """A recording as a shard keeps it, with one unit for each word. Those of a phrase share its frames equally.

    The pauses around it are left out. The first frame fills the place of the one before, so that times stay true.
    """
    if segment.duration > load.LONGEST_UTTERANCE:
        raise InputError("it is far too long for one word or phrase")
    pause, features = _spoken(model := model_of(store), segment, warnings)
    frames, count = model.frames(features).astype(np.float16), len(segment.words)
    if len(frames) < count:
        raise InputError("its text is too long for its audio")
    lead = round(pause / model.front_end.frame_seconds)
    words = [(1, INITIAL | FINAL, SILENCE, SILENCE, n) for n in range(count)]
    phones = np.array([(SILENCE, 0, SILENCE, SILENCE, -1), *words], np.int32)
    starts = np.r_[0, lead + np.arange(count + 1) * len(frames) // count]
    labels = np.repeat(phones[:, UNIT], np.diff(starts))
    return Stored(segment, np.pad(frames, ((lead, 0), (0, 0)), mode="edge"), labels, phones, starts), Misfit()


def _spoken(model: Model, segment: Segment, warnings: list[str]) -> tuple[float, Features]:
    """The seconds of pause before the word, and its features."""
    if not (speech := speech_of(segment, warnings)).spans:
        raise InputError("it holds no speech")
    word = spoken_part(speech)
    return word.start - speech.start, speech_features(model.front_end, word)


def _posteriorgram(sample: Sequence[Segment], store: Store) -> dict[str, bytes]:
    """What fails here is named when the shards are made."""
    features = []
    for segment in sample:
        with suppress(InputError):
            features.append(front_end_of(store).expand(_spoken(Model(store), segment, [])[1].values))
    if not features:
        raise InputError("no recording holds speech")
    projection, network = fit_posteriorgram(np.concatenate(features))
    return {"projection": arrays_bytes(projection.to_arrays()), POSTERIORS: arrays_bytes(network.to_arrays())}
