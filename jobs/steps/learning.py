"""A transducer's store: force transcripts into steps, and keep its index, its counts and its calibration in step."""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, replace

import numpy as np
import pyarrow as pa

from soundalike.audio.read import RATE, read_audio
from soundalike.audio.segmentation import cut_at_pauses
from soundalike.cluster.runner import Runner
from soundalike.corpus.segment import Failure, Segment, columns_of
from soundalike.engine import LONGEST, TAUGHT_TEXT, taught_text
from soundalike.errors import InputError, UnalignableError
from soundalike.jobs.steps import load
from soundalike.jobs.steps.choose import favoured
from soundalike.jobs.steps.lists import with_lists, without_index
from soundalike.jobs.steps.shards import split, write_shards
from soundalike.retrieval.centroids import lists_for
from soundalike.retrieval.exemplars import Shards, Without
from soundalike.storage.commits import Writer
from soundalike.storage.files import arrays_bytes, table_bytes
from soundalike.storage.manifest import Fitted, Kind, Manifest, Shard, fingerprint
from soundalike.storage.shards import read_segments, read_stored, read_table, read_utterances
from soundalike.storage.steps import WORDS, StoredSteps
from soundalike.storage.store import ORTHOGRAPHY, Store
from soundalike.text.orthography import Orthography
from soundalike.text.word_list import Phrase
from soundalike.transducer import calibration
from soundalike.transducer.corrections import count_words
from soundalike.transducer.encoder import FRAME
from soundalike.transducer.engine import TransducerEngine
from soundalike.transducer.evidence import (
    CALIBRATION,
    CORRECTIONS,
    MUTED,
    PROJECTION,
    SOUND_ALIKES,
    StoreModel,
)
from soundalike.transducer.exemplars import step_table, word_table
from soundalike.transducer.frames import encode, unpacked
from soundalike.transducer.model import Parakeet
from soundalike.transducer.tokens import plain
from soundalike.transducer.transcripts import MISFIT_LIMIT, align_transcript
from soundalike.transducer.weights import Projection, shipped

_HELD_OUT_SECONDS, _HELD_OUT_SHARE = 120, 0.2  # the most speech that is left out to calibrate the rest on
_LEAST_HELD_OUT = 15  # seconds
_HELD_OUT_SHARDS = 4  # that it is drawn from
_GROWTH = 1.25  # of a store, after which it is calibrated again


def new_store(location: str, language: str, orthography: Orthography) -> Store:
    front_end = {"kind": "parakeet", **asdict(Parakeet.named()), "language": language}
    manifest = Manifest(front_end, orthography.english, "", {}, Kind.TRANSDUCER, fitted=Fitted(states=1))
    parts = {PROJECTION: arrays_bytes(Projection(*shipped("projection"))._asdict())}
    parts |= {} if orthography.english else {ORTHOGRAPHY: orthography.to_bytes()}
    return Store(location, manifest).holding(parts).written()


def model_for(store: Store) -> Parakeet:
    return Parakeet(store.manifest.front_end["model"], store.manifest.front_end["revision"])


def write_steps(
    runner: Runner,
    writer: Writer,
    store: Store,
    segments: Sequence[Segment],
    count: int | None,
    *,
    added: bool,
    keep_all: bool,
) -> tuple[tuple[Shard, ...], list[Failure]]:
    model_for(store).fetch()
    label = _steps_of if keep_all else _checked_steps_of
    return write_shards(runner, writer, store, split(segments, count), label, added=added)


def build_store(
    runner: Runner,
    writer: Writer,
    store: Store,
    segments: Sequence[Segment],
    count: int | None,
    keep_all: bool,
) -> tuple[Store, list[Failure]]:
    shards, rejected = write_steps(runner, writer, store, segments, count, added=False, keep_all=keep_all)
    load.require_some(shards, rejected)
    store = store.changed(shards=shards).with_fitted(columns=columns_of(segments))
    return with_learnt(runner, writer, store, afresh=True), rejected


def with_learnt(
    runner: Runner, writer: Writer, store: Store, *, afresh: bool = False, scored: bool = True
) -> Store:
    """Bring all that is worked out from the shards up to date. It needs no audio.

    The index's centroids and the calibration are made again when the store has outgrown them, or ``afresh``.
    Then the store is also ``scored`` on the speech that was left out.
    """
    if afresh or lists_for(store.frames) >= 2 * store.manifest.lists:
        store = without_index(
            store.changed(shards=tuple(replace(one, added=False) for one in store.manifest.shards))
        )
    counts = _counts(store)
    store = with_lists(runner, writer, store.holding({CORRECTIONS: table_bytes(counts)}).written())
    store = store.with_fitted(
        words=len(counts["text"].unique()), tokens=int(counts["count"].to_numpy().sum())
    )
    if not afresh and store.frames < _GROWTH * StoreModel(store).calibration.frames:
        return store
    store = store.changed(parts={CALIBRATION: None}).with_fitted(tuning={})
    if not (held_out := _held_out(store)):
        return store
    with runner.serve(store) as shards:
        found, rates = runner.get(runner.submit(_calibrated, store, shards, held_out, scored))
    return store.holding({CALIBRATION: json.dumps(found).encode()}).written().with_fitted(tuning=rates)


def engine_without(store: Store, shards: Shards, checksums: Collection[str]) -> TransducerEngine:
    """As if the store had never held these recordings."""
    model = StoreModel(
        store.holding({CORRECTIONS: table_bytes(_counts(store, checksums))}).changed(
            parts={CALIBRATION: None}
        )
    )
    return TransducerEngine(model_for(store), lambda: model, shards, Without(frozenset(checksums)))


def teaching(store: Store, listed: Sequence[Phrase]) -> Store:
    """The store with these phrases to favour."""
    model, new = StoreModel(store), {plain(one.written).strip(): one.written for one in listed}
    if not any(new):
        raise InputError("the list holds no words")
    kept = [pair for pair in model.taught if plain(pair[1]).strip() not in new]
    return unmuted(
        _with_taught(store, [*kept, *favoured([one for one in listed if plain(one.written).strip()])]), new
    )


def without_words(store: Store, words: Collection[str]) -> Store:
    """A taught word goes with the phrases that hold it. One that recordings hold is no longer learnt from them."""
    model, texts = StoreModel(store), {word: plain(word).strip() for word in words}
    kept = [
        pair
        for pair in model.taught
        if not any(f" {text} " in f" {plain(pair[1])} " for text in texts.values())
    ]
    for word, text in sorted(texts.items()):
        if not (
            text in model.corrections.said
            or any(f" {text} " in f" {plain(one)} " for one in taught_text(store))
        ):
            raise InputError(
                f"the store has not learnt {word!r}; `soundalike info --words` lists what it has"
            )
    muted = model.corrections.muted | {text for text in texts.values() if text in model.corrections.said}
    return _with_json(_with_taught(store, kept), MUTED, sorted(muted))


def unmuted(store: Store, texts: Collection[str]) -> Store:
    return _with_json(store, MUTED, [text for text in StoreModel(store).json(MUTED, []) if text not in texts])


def without_unheld_mutes(store: Store) -> Store:
    """A word that no recording holds any more must not stay in the list of those that were forgotten."""
    held = set(_counts(store)["text"].to_pylist())
    return unmuted(store, set(StoreModel(store).json(MUTED, [])) - held)


def corrected_in(store: Store, shards: Sequence[Shard]) -> set[str]:
    """The plain texts of the words that the model got wrong in these shards."""
    tables = (
        read_table(store.location, shard, WORDS).select(["text", "heard"]).to_pydict() for shard in shards
    )
    return {text for table in tables for text, heard in zip(*table.values(), strict=True) if text != heard}


def learnt_words(store: Store, among: Collection[str] | None = None) -> dict[str, list[str]]:
    """Each word that the model mostly gets wrong in the store, as it is written, with what was heard."""
    corrections = StoreModel(store).corrections
    texts = (text for text in corrections.misheard if among is None or text in among)
    return {
        corrections.written(text): [
            heard for heard, _ in corrections.heard_as[text].most_common() if heard not in (text, "")
        ]
        for text in texts
    }


def _steps_of(store: Store, segment: Segment, _: None, warnings: list[str]) -> tuple[StoredSteps, float]:
    known, model = len(warnings), model_for(store)
    firsts, pieces = zip(
        *cut_at_pauses([read_audio(segment.utterance, warnings.append)], longest=LONGEST), strict=True
    )
    frames = encode(model, pieces, [segment if len(warnings) == known else None] * len(pieces))
    network, packed = model.load(), np.concatenate(frames)
    aligned = align_transcript(network, unpacked(packed), segment.utterance.text or "", store.orthography)
    starts = [first / RATE + FRAME * np.arange(len(own)) for first, own in zip(firsts, frames, strict=True)]
    times = np.minimum.accumulate(np.concatenate([*starts, [segment.duration]])[::-1])[::-1]
    words = word_table(aligned, (times + (segment.utterance.start or 0.0)).round(3))
    return StoredSteps(segment, packed, step_table(network.vocabulary, aligned), words), aligned.misfit


def _checked_steps_of(
    store: Store, segment: Segment, _: None, warnings: list[str]
) -> tuple[StoredSteps, float]:
    stored, misfit = _steps_of(store, segment, None, warnings)
    if misfit > MISFIT_LIMIT:
        raise UnalignableError(
            f"its text does not fit its audio (misfit {misfit:.2f}, limit {MISFIT_LIMIT:.2f}); --keep-all keeps it"
        )
    return stored, misfit


def _counts(store: Store, without: Collection[str] = ()) -> pa.Table:
    def words(shard: Shard) -> pa.Table:
        table = read_table(store.location, shard, WORDS)
        if not without:
            return table
        kept = np.array(
            [one not in without for one in read_utterances(store.location, shard)["checksum"].to_pylist()]
        )
        return table.filter(kept[table["utterance"].to_numpy()])

    return count_words(map(words, store.manifest.shards))


def _held_out(store: Store) -> Mapping[Shard, list[Segment]]:
    """Some utterances of a few recordings, chosen by their content. Those recordings are a small part of the store."""
    shards = store.manifest.shards
    found = [
        (shard, one)
        for shard in shards[:: -(-len(shards) // _HELD_OUT_SHARDS) if store.seconds > 36_000 else 1]
        for one in read_segments(store.location, shard)
    ]
    lengths, chosen, hidden, seconds = dict[str, float](), dict[Shard, list[Segment]](), set[str](), 0.0
    for _, one in found:
        lengths[one.checksum] = lengths.get(one.checksum, 0.0) + one.duration
    for shard, one in sorted(found, key=lambda pair: (pair[1].checksum, fingerprint(pair[1].sound))):
        fits = (
            sum(lengths[checksum] for checksum in hidden | {one.checksum})
            <= 2 * _HELD_OUT_SHARE * store.seconds
        )
        if fits and seconds + one.duration <= min(_HELD_OUT_SECONDS, _HELD_OUT_SHARE * store.seconds):
            chosen.setdefault(shard, []).append(one)
            hidden.add(one.checksum)
            seconds += one.duration
    return chosen if seconds >= _LEAST_HELD_OUT else {}


def _calibrated(
    store: Store, shards: Shards, held_out: Mapping[Shard, Sequence[Segment]], scored: bool
) -> tuple[calibration.Calibration, dict[str, float]]:
    stored = [
        one
        for shard, own in held_out.items()
        for one in read_stored(store, shard, {s.utterance.id for s in own})
    ]
    stored.sort(key=lambda one: one.segment.utterance.id)
    engine = engine_without(store, shards, {one.segment.checksum for one in stored})
    frames, texts = [one.frames for one in stored], [one.segment.words for one in stored]
    rates = calibration.error_rates(engine, frames, texts, store.orthography) if scored else {}
    return calibration.calibrate(engine, frames, [one.steps for one in stored])._replace(
        frames=store.frames
    ), rates


def _with_taught(store: Store, pairs: Sequence[tuple[str, str]]) -> Store:
    text = "\n".join(sorted({written for _, written in pairs})).encode(errors="replace")
    store = store.holding({TAUGHT_TEXT: text}).written() if text else store.changed(parts={TAUGHT_TEXT: None})
    return _with_json(store, SOUND_ALIKES, sorted(list(pair) for pair in set(pairs) if pair[0] != pair[1]))


def _with_json(store: Store, part: str, items: list) -> Store:
    return (
        store.holding({part: json.dumps(items).encode()}).written()
        if items
        else store.changed(parts={part: None})
    )
