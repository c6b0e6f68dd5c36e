"""Remove speakers or utterances from a store."""

from collections.abc import Iterable
from dataclasses import replace

from soundalike.errors import InputError
from soundalike.features.cache import remove_features, remove_speaker
from soundalike.jobs.build import Change
from soundalike.jobs.info import describe
from soundalike.jobs.steps.load import Location, warn
from soundalike.jobs.steps.noise import without_spectra_of
from soundalike.jobs.steps.on_demand import drop_cached_parts
from soundalike.jobs.steps.progress import log
from soundalike.jobs.steps.vocabulary import with_added_words, with_fitted_words
from soundalike.storage.commits import changing
from soundalike.storage.erasure import keeps_deleted
from soundalike.storage.shards import find_segments, read_utterances, rewrite_shards
from soundalike.storage.store import Store

OWED = (
    "The projection, the states, the Gaussian mixtures, any networks, the index's centroids and the tuned "
    "weights were fitted with these recordings, and still hold averages that include them. "
    "`soundalike refit` makes them anew from what is left."
)
NOT_OWED = "These recordings were added after fitting, so no fitted part owes anything to them."


def forget(*, store: Location, speakers: Iterable[str] = (), utterances: Iterable[str] = ()) -> Change:
    """Delete their frames, text and index entries, the words that only they brought, and their cached features.

    What the fitted parts still owe to them is logged; `refit` removes that too.
    """
    wanted = {"speaker": _as_set(speakers), "id": _as_set(utterances)}
    if not any(wanted.values()):
        raise InputError("nothing to forget: name a speaker or an utterance")
    with changing(store) as (writer, current):
        doomed = {
            shard: find_segments(current.location, shard, **wanted) for shard in current.manifest.shards
        }
        segments = [segment for own in doomed.values() for segment in own]
        job = ("forget", *map(sorted, wanted.values()))
        if segments or not writer.recall(job):  # else it was interrupted while clearing up
            for column, names in wanted.items():
                for name in sorted(names - {getattr(segment.utterance, column) for segment in segments}):
                    cause = f"the store has no {'utterance' if column == 'id' else column} {name!r}"
                    if column == "speaker" and (count := remove_speaker(name)):  # all were left out
                        cause += f"; the cached features of {count} of their recordings have been deleted"
                    raise InputError(cause)
            if len(segments) == sum(shard.utterances for shard in doomed):
                raise InputError("that is every utterance of the store; delete its folder instead")
            for segment in segments:
                remove_features(segment.checksum)
            for speaker in wanted["speaker"]:
                remove_speaker(speaker)
            drop_cached_parts(current)
            ids = {segment.utterance.id for segment in segments}
            kept = (rewrite_shards(current, [shard], ids) if own else shard for shard, own in doomed.items())
            draft = without_spectra_of(current.changed(shards=tuple(filter(None, kept))), ids)
            draft = _without_unused_columns(draft)
            fitted_on = any(own and not shard.added for shard, own in doomed.items())
            draft = with_added_words(with_fitted_words(draft) if fitted_on else draft)
            writer.record(job, None, [])
            current = writer.publish(draft)
            log.info("Forgot %d utterances.", len(segments))
            warn(OWED) if fitted_on else log.info(NOT_OWED)
        if not writer.clear_up(at_once=True):
            warn(
                "a running job still reads the old version, so its files stay until the store is next changed or checked"
            )
        warn_of_versions(current.location)
        return Change(describe(current), {})


def warn_of_versions(location: str) -> None:
    if (kept := keeps_deleted(location)) is not False:
        subject = "this bucket keeps old versions, so" if kept else "if this bucket keeps old versions,"
        warn(f"{subject} nothing is erased until the noncurrent versions under {location}/ are deleted too")


def _as_set(names: Iterable[str]) -> set[str]:
    return {names} if isinstance(names, str) else set(names)


def _without_unused_columns(store: Store) -> Store:
    """A column's name can say something of the only people who had it."""
    manifest = store.manifest
    tables = (read_utterances(store.location, shard) for shard in manifest.shards)
    used = {name for table in tables for chunk in table["columns"].chunks for name in chunk.keys.to_pylist()}
    given = replace(store.given, cost_columns=[name for name in store.given.cost_columns if name in used])
    methods = {
        method: {
            key: [cost for cost in value if cost[0] in used] if key == "columns" else value
            for key, value in settings.items()
        }
        for method, settings in manifest.methods.items()
    }
    return store.changed(given=given, methods=methods).with_fitted(columns=sorted(used))
