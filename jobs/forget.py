"""Remove speakers, utterances or taught words from a store."""

from collections.abc import Iterable, Mapping, Sequence

from soundalike.cluster.connect import connect
from soundalike.corpus.ids import whole_id
from soundalike.corpus.segment import Segment
from soundalike.errors import InputError
from soundalike.hmm.features.cache import remove_features, remove_speaker
from soundalike.jobs.build import Change
from soundalike.jobs.info import describe
from soundalike.jobs.steps.lists import with_lists
from soundalike.jobs.steps.load import Location, warn
from soundalike.jobs.steps.on_demand import drop_cached_parts
from soundalike.jobs.steps.progress import log
from soundalike.jobs.steps.removal import without_segments
from soundalike.jobs.steps.taught import without_taught
from soundalike.jobs.steps.vocabulary import with_added_words
from soundalike.storage.commits import changing
from soundalike.storage.erasure import keeps_deleted
from soundalike.storage.manifest import Shard
from soundalike.storage.shards import find_segments
from soundalike.storage.store import Store

OWED = (
    "The projection, the states, the Gaussian mixtures, any networks, the index's centroids and the tuned "
    "weights were fitted with these recordings, and still hold averages that include them. "
    "`soundalike refit` makes them anew from what is left."
)
NOT_OWED = "These recordings were added after fitting, so no fitted part owes anything to them."


def forget(
    *,
    store: Location,
    speakers: Iterable[str] = (),
    utterances: Iterable[str] = (),
    words: Iterable[str] = (),
) -> Change:
    """Delete their frames, text and index entries, the words that only they brought, and their cached features.

    What the fitted parts still owe to them is logged; `refit` removes that too. ``words`` are those that `add` taught.
    """
    wanted, taught = {"speaker": _as_set(speakers), "id": _as_set(utterances)}, _as_set(words)
    if not (any(wanted.values()) or taught):
        raise InputError("nothing to forget: name a speaker, an utterance or a word")
    with changing(store) as (writer, current):
        doomed = {
            shard: find_segments(current.location, shard, **wanted) for shard in current.manifest.shards
        }
        job = ("forget", *map(sorted, wanted.values()), sorted(taught))
        recalled = writer.recall(job)
        if not (
            recalled and (recalled[0] or 0) < current.manifest.version and not any(doomed.values())
        ):  # or only the clearing up is left
            draft = without_taught(current, taught) if taught else current
            draft = _without(draft, doomed, wanted) if any(wanted.values()) else draft
            drop_cached_parts(current)
            with connect("none", None, lambda: True) as runner:
                draft = with_added_words(with_lists(runner, writer, draft))
            writer.record(job, current.manifest.version, [])
            current = writer.publish(draft)
            if count := sum(map(len, doomed.values())):
                log.info("Forgot %d utterances.", count)
                if current.is_archive:
                    log.info(
                        "The projection and the index's centroids may still hold averages that include them."
                    )
                elif any(own and not shard.added for shard, own in doomed.items()):
                    warn(OWED)
                else:
                    log.info(NOT_OWED)
        if not writer.clear_up(at_once=True):
            warn(
                "a running job still reads the old version, so its files stay until the store is next changed or checked"
            )
        warn_of_versions(current.location)
        return Change(describe(current), {})


def _without(
    store: Store, doomed: Mapping[Shard, Sequence[Segment]], wanted: Mapping[str, set[str]]
) -> Store:
    segments = [segment for own in doomed.values() for segment in own]
    for column, names in wanted.items():
        values = [getattr(segment.utterance, column) for segment in segments]
        for name in sorted(names - {*values, *(map(whole_id, values) if column == "id" else ())}):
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
    return without_segments(store, doomed)


def warn_of_versions(location: str) -> None:
    if (kept := keeps_deleted(location)) is not False:
        subject = "this bucket keeps old versions, so" if kept else "if this bucket keeps old versions,"
        warn(f"{subject} nothing is erased until the noncurrent versions under {location}/ are deleted too")


def _as_set(names: Iterable[str]) -> set[str]:
    return {names} if isinstance(names, str) else set(names)
