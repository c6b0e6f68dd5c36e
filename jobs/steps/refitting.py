"""Fit a store again: from its audio where that is needed and still there, or else from its stored frames."""

from collections.abc import Sequence
from dataclasses import replace

from soundalike.cluster.runner import Runner
from soundalike.corpus.segment import Failure, Segment
from soundalike.engine import taught_text
from soundalike.errors import InputError
from soundalike.hmm.features.denoise import NOISE, REFINER, SPECTRA
from soundalike.hmm.features.front_ends import front_end_of
from soundalike.hmm.features.pretrained import fetch_model
from soundalike.hmm.methods import BEST
from soundalike.hmm.scorers.acoustic_model import ALIGNER, POSTERIORS
from soundalike.jobs.steps import archive, learning
from soundalike.jobs.steps.engine_choice import transducer_language
from soundalike.jobs.steps.isolated import BORROWED, store_isolated_words
from soundalike.jobs.steps.lists import with_lists, without_index
from soundalike.jobs.steps.on_demand import drop_cached_parts
from soundalike.jobs.steps.owed import OWED, owing
from soundalike.jobs.steps.probe import probe_all
from soundalike.jobs.steps.resolve import config_of
from soundalike.jobs.steps.shards import split, write_shards
from soundalike.jobs.steps.train import train_store, with_methods
from soundalike.jobs.steps.vocabulary import speech_units, with_added_words
from soundalike.rescoring.combination import Combination
from soundalike.retrieval.exemplars import QUANTISER
from soundalike.spool import spooled
from soundalike.storage.commits import Writer
from soundalike.storage.erased import ERASED
from soundalike.storage.manifest import Fitted, Kind
from soundalike.storage.shards import read_segments, read_stored, write_shard
from soundalike.storage.store import AUDIO, ENCODER, ORTHOGRAPHY, Store
from soundalike.text.word_list import Phrase

_GIVEN_PARTS = ("given_lexicon", "taught", NOISE, ENCODER, ORTHOGRAPHY, ERASED, AUDIO)
# The stored frames rest on these.
_NEED_AUDIO = ("projection", "states", POSTERIORS, ALIGNER, QUANTISER, SPECTRA, REFINER)


def refitted(runner: Runner, writer: Writer, store: Store, shards: int | None = None) -> Store:
    """Raises if it needs audio that is missing."""
    segments = _segments(store)
    if store.kind is Kind.TRANSDUCER:
        return learning.with_learnt(
            runner, writer, _resharded(store, segments, shards).changed(parts={OWED: None}), afresh=True
        )
    _refuse_losses(_missing(runner, segments))
    return _from_audio(runner, writer, store, segments, shards)


def without_traces(runner: Runner, writer: Writer, store: Store) -> Store:
    """Fit it on what it now holds. A part that cannot be fitted without missing audio is noted as owed."""
    store = store.changed(parts={OWED: None})
    if store.kind is Kind.TRANSDUCER:
        return learning.with_learnt(runner, writer, store, afresh=True)
    if store.is_archive and store.has(archive.SOURCE_STORE):  # only its centroids are its own
        return with_lists(runner, writer, without_index(store))
    if not _missing(runner, segments := _segments(store)):
        return _from_audio(runner, writer, store, segments, len(store.fitted_shards))
    borrowed = BORROWED if store.given.borrowed else ()
    owed = [name for name in _NEED_AUDIO if store.has(name) and name not in borrowed]
    if store.kind is Kind.HMM:
        return owing(_from_frames(runner, writer, store), owed)
    draft = with_lists(runner, writer, without_index(store)) if store.is_archive else with_added_words(store)
    return owing(draft, [name for name in owed if name in ("projection", POSTERIORS)])


def moved_to_transducer(
    runner: Runner, writer: Writer, store: Store, language: str | None, shards: int | None
) -> Store:
    if store.kind is Kind.TRANSDUCER:
        return refitted(runner, writer, store, shards)
    _refuse_losses(_missing(runner, segments := _segments(store)))
    code = transducer_language(
        spooled(one.utterance for one in segments), store.orthography, language, insist=False
    )
    if code is None:
        raise InputError("Parakeet does not know this store's language, so the store stays as it is")
    kept = {name: file for name, file in store.manifest.parts.items() if name.startswith((ERASED, AUDIO))}
    draft = learning.new_store(store.location, code, store.orthography).changed(parts=kept)
    if taught := taught_text(store):
        draft = learning.teaching(draft, [Phrase(text, (), "") for text in taught])
    draft, lost = learning.build_store(runner, writer, draft, segments, shards, keep_all=True)
    _refuse_losses(lost)
    drop_cached_parts(store)
    return draft


def _from_audio(
    runner: Runner, writer: Writer, store: Store, segments: Sequence[Segment], shards: int | None
) -> Store:
    fetch_model(front_end_of(store))
    bare = _keeping(store, _GIVEN_PARTS + (BORROWED if store.given.borrowed else ())).changed(
        shards=(), index=""
    )
    if store.is_archive:
        draft = archive.with_own_projection(runner, bare, segments).with_fitted(
            states=1, columns=store.fitted.columns
        )
        written, lost = write_shards(runner, writer, draft, split(segments, shards), archive.unlabelled)
        draft = with_lists(runner, writer, draft.changed(shards=written))
    elif store.isolated:
        draft, lost = store_isolated_words(runner, writer, bare, segments, shards)
    else:
        background = store.manifest.parts.get("background")
        draft, lost = train_store(runner, writer, bare, segments, shards, lambda: background, keep_all=True)
    _refuse_losses(lost)
    drop_cached_parts(store)
    return with_added_words(draft)


def _from_frames(runner: Runner, writer: Writer, store: Store) -> Store:
    """The mixtures, networks, centroids, language model and weights are new. Those of a combination become cautious."""
    old = config_of(store, BEST).combination
    cautious = Combination(old.decoder, old.letters, old.vocabulary, language=old.language)
    draft = _keeping(store, (*_GIVEN_PARTS, *_NEED_AUDIO, "background", "mixtures", "lexicon"))
    draft = draft.changed(shards=tuple(replace(one, added=False) for one in store.manifest.shards))
    draft = with_lists(runner, writer, draft.with_fitted(states=store.fitted.states))
    drop_cached_parts(store)
    return with_added_words(with_methods(runner, writer, draft, list(speech_units(store)), cautious))


def _keeping(store: Store, names: tuple[str, ...]) -> Store:
    """With only the parts whose names start so, and nothing else that was fitted."""
    parts = {name: file for name, file in store.manifest.parts.items() if name.startswith(names)}
    return Store(
        store.location,
        replace(store.manifest, parts=parts, lists=0, runs=(), methods={}, fitted=Fitted()),
        store.held,
    )


def _resharded(store: Store, segments: Sequence[Segment], count: int | None) -> Store:
    stored = (one for shard in store.manifest.shards for one in read_stored(store, shard))
    shards = (write_shard(store, [next(stored) for _ in run], added=False) for run in split(segments, count))
    return store.changed(shards=tuple(shards))


def _segments(store: Store) -> Sequence[Segment]:
    return spooled(one for shard in store.manifest.shards for one in read_segments(store.location, shard))


def _missing(runner: Runner, segments: Sequence[Segment]) -> list[Failure]:
    missing = []
    for stored, found in zip(
        segments, probe_all(runner, spooled(one.utterance for one in segments)), strict=True
    ):
        if isinstance(found, Failure):
            missing.append(found)
        elif found.checksum != stored.checksum:
            missing.append(
                Failure(stored.utterance.id, f"{stored.utterance.audio} has changed since it was stored")
            )
    return missing


def _refuse_losses(problems: Sequence[Failure]) -> None:
    if problems:
        listed = "; ".join(f"{problem.id}: {problem.cause}" for problem in problems[:3])
        raise InputError(
            f"refitting would lose {len(problems)} utterances ({listed}). "
            "Add the same recordings from their new place, or forget them"
        )
