"""Remove speakers, recordings, utterances or words from a store."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress

from soundalike.audio.read import probe_audio
from soundalike.cluster.connect import connect
from soundalike.cluster.runner import Runner
from soundalike.corpus.ids import whole_id
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.feature_cache import remove_features, remove_speaker
from soundalike.files.locations import absolute, name_of, stem_of
from soundalike.jobs.change import Change
from soundalike.jobs.info import describe
from soundalike.jobs.steps import learning, refitting
from soundalike.jobs.steps.lists import with_lists
from soundalike.jobs.steps.load import Location, warn
from soundalike.jobs.steps.on_demand import drop_cached_parts
from soundalike.jobs.steps.owed import Selection, owed_notice, owed_parts, owing, was_fitted_on
from soundalike.jobs.steps.progress import log
from soundalike.jobs.steps.removal import REFUSED, without_segments
from soundalike.jobs.steps.taught import without_taught
from soundalike.jobs.steps.upkeep import upgraded
from soundalike.jobs.steps.vocabulary import with_added_words
from soundalike.storage.commits import Writer, changing
from soundalike.storage.erased import drop_erased, noting_erased
from soundalike.storage.erasure import keeps_deleted, leftovers, unerased
from soundalike.storage.manifest import Kind
from soundalike.storage.shards import find_segments, read_utterances
from soundalike.storage.store import Store

_SMALL_SECONDS = 900


def forget(
    *,
    store: Location,
    speakers: Iterable[str] = (),
    utterances: Iterable[str] = (),
    recordings: Iterable[Location] = (),
    words: Iterable[str] = (),
    quick: bool = False,
    workers: int | None = None,
    address: str | None = None,
) -> Change:
    """Delete their frames, text, index entries and cached features, and fit again whatever was fitted on them.

    With no names, it finishes what an earlier `forget` put off, and deletes what an interrupted job left behind.
    The result's ``store.owed`` names any fitted part that could not be made again because audio is missing.

    Args:
        store: A store or an archive.
        speakers, utterances: Their ids.
        recordings: Audio files, by their paths or names.
        words: Those that the store was taught, or has learnt from corrections.
        quick: Put the fitting off.
        workers, address: As for `build`.
    """
    wanted = {"speaker": _as_set(speakers), "id": _as_set(utterances)}
    texts = _as_set(words)
    files = _as_set(recordings)
    with changing(store) as (writer, current):
        job = ("forget", *map(sorted, (*wanted.values(), files, texts)))
        recalled = writer.recall(job)
        if recalled and (recalled[0] or 0) < current.manifest.version:  # only the clearing up is left
            wanted = {name: names & _held(current, name) for name, names in wanted.items()}
            texts = set()
            files = set()
        elif not (
            any(wanted.values())
            or files
            or texts
            or owed_parts(current)
            or unerased(current)
            or leftovers(current, writing=True)
        ):
            raise InputError("nothing to forget: name a speaker, a recording, an utterance or a word")
        wanted["checksum"] = {checksum for name in files for checksum in _checksums(current, name)}
        if any(wanted.values()) or texts or (owed_parts(current) and not quick):
            with connect(address, workers, lambda: quick or current.seconds < _SMALL_SECONDS) as runner:
                draft = _without(runner, writer, current, wanted, texts, quick)
                writer.record(job, current.manifest.version, [])
                current = writer.publish(draft)
                drop_erased(current)
                runner.on_every_node(drop_erased, current.changed(shards=()))
        if notice := owed_notice(current):
            warn(notice)
        if not writer.clear_up(at_once=True):
            warn(
                "a running job still reads the old version, so its files stay; run `soundalike forget` again when it ends"
            )
        _warn_of_versions(current.location)
        return Change(describe(current), {})


def _without(
    runner: Runner, writer: Writer, old: Store, wanted: Mapping[str, set[str]], texts: set[str], quick: bool
) -> Store:
    transducer, store = old.kind is Kind.TRANSDUCER, upgraded(runner, writer, old)
    doomed = {shard: find_segments(store.location, shard, **wanted) for shard in store.manifest.shards}
    _check(doomed, wanted)
    if texts:
        store = learning.without_words(store, texts) if transducer else without_taught(store, texts)
        log.info("Forgot %s", ", ".join(sorted(texts)))
    segments = [segment for own in doomed.values() for segment in own]
    stale = bool(owed_parts(store)) or (bool(segments) if transducer else was_fitted_on(store, doomed))
    if segments:
        store = without_segments(store, doomed).changed(parts={REFUSED: None})
        store = learning.without_unheld_mutes(store) if transducer else store
        log.info("Forgot %d utterances", len(segments))
    if not transducer:
        drop_cached_parts(old)
    if stale and not quick:
        store = refitting.without_traces(runner, writer, store)
    else:
        store = (
            learning.with_learnt(runner, writer, store)
            if transducer
            else with_added_words(with_lists(runner, writer, store))
        )
        store = owing(store, ["index and weights" if transducer else "fitted parts"]) if stale else store
    for checksum in {segment.checksum for segment in segments}:
        remove_features(checksum)
    for speaker in wanted["speaker"]:
        remove_speaker(speaker)
    gone = {file.sha256 for file in set(old.manifest.files()) - set(store.manifest.files())}
    # These name cached folders.
    cached = {old.checksum(part) for part in ("projection", "states") if old.has(part)}
    return noting_erased(store, {*gone, *cached, *(segment.checksum for segment in segments)})


def _check(doomed: Selection, wanted: Mapping[str, set[str]]) -> None:
    segments = [segment for own in doomed.values() for segment in own]
    for column in ("speaker", "id"):
        values = [getattr(segment.utterance, column) for segment in segments]
        for name in sorted(wanted[column] - {*values, *(map(whole_id, values) if column == "id" else ())}):
            cause = f"the store has no {'utterance' if column == 'id' else column} {name!r}"
            if column == "speaker" and (count := remove_speaker(name)):  # all were left out
                cause += f"; the cached features of {count} of their recordings have been deleted"
            raise InputError(cause)
    if len(segments) == sum(shard.utterances for shard in doomed):
        raise InputError("that is every utterance of the store; delete its folder instead")


def _held(store: Store, column: str) -> set[str]:
    return {
        value
        for shard in store.manifest.shards
        for value in read_utterances(store.location, shard)[column].to_pylist()
    }


def _checksums(store: Store, name: str) -> set[str]:
    """Of the recording with this path or this content, or else of the only one with this name."""
    tables = (
        read_utterances(store.location, shard).select(["audio", "checksum"])
        for shard in store.manifest.shards
    )
    held, own = {pair for table in tables for pair in zip(*table.to_pydict().values(), strict=True)}, None
    with suppress(InputError):
        own = probe_audio(Utterance("", absolute(name))).checksum
    if found := {checksum for audio, checksum in held if audio == absolute(name) or checksum == own}:
        return found
    named = {pair for pair in held if name in (name_of(pair[0]), stem_of(pair[0]))}
    if len(paths := sorted({audio for audio, _ in named})) == 1:
        return {checksum for _, checksum in named}
    if paths:
        raise InputError(
            f"{len(paths)} recordings are called {name!r}; give the path of one: {', '.join(paths[:3])}"
        )
    raise InputError(f"the store has no recording {name!r}; `soundalike info --recordings` lists them")


def _warn_of_versions(location: str) -> None:
    if (kept := keeps_deleted(location)) is not False:
        subject = "this bucket keeps old versions, so" if kept else "if this bucket keeps old versions,"
        warn(f"{subject} nothing is erased until the noncurrent versions under {location}/ are deleted too")


def _as_set(names: Location | Iterable[Location]) -> set[str]:
    return {os.fspath(name) for name in ([names] if isinstance(names, str | os.PathLike) else names)}
