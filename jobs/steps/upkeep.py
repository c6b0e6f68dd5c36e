"""What any change of a store does first: bring it to today's format, and note where its audio has moved to."""

from collections.abc import Sequence

from soundalike.cluster.runner import Runner
from soundalike.corpus.segment import Segment
from soundalike.files.locations import is_file
from soundalike.jobs.steps.lists import with_lists, without_index
from soundalike.jobs.steps.progress import log, progress
from soundalike.parallel import each
from soundalike.retrieval.exemplars import QUANTISER
from soundalike.storage.commits import Writer
from soundalike.storage.migrate import is_chunked
from soundalike.storage.shards import find_segments, rewrite_shards
from soundalike.storage.store import Store


def upgraded(runner: Runner, writer: Writer, store: Store) -> Store:
    """With shards that can be mapped and lists on disk. It needs no audio, and fits nothing else again."""
    draft = without_index(store) if store.has(QUANTISER) and not store.needs_faiss else store
    if not (stale := [shard for shard in store.manifest.shards if draft is not store or is_chunked(shard)]):
        return store
    light, new = runner.put(draft.changed(shards=())), {}
    with progress("Writing shards", sum(shard.seconds for shard in stale), speech=True) as advance:
        for shard, rewritten in zip(
            stale, each(runner, rewrite_shards, ((light, [one]) for one in stale)), strict=True
        ):
            new[shard] = rewritten
            advance(shard.seconds)
    return with_lists(
        runner, writer, draft.changed(shards=tuple(new.get(one, one) for one in store.manifest.shards))
    )


def with_new_places(store: Store, segments: Sequence[Segment]) -> Store:
    """A recording is known by its content. One that is gone from its stored place gets that of these segments."""
    places, shards, count = {one.checksum: one.utterance.audio for one in segments}, [], 0
    for shard in store.manifest.shards:
        held = find_segments(store.location, shard, checksum=set(places)) if places else []
        elsewhere = {
            one.utterance.audio: one.checksum for one in held if one.utterance.audio != places[one.checksum]
        }
        moved = {checksum: places[checksum] for audio, checksum in elsewhere.items() if not is_file(audio)}
        shards.append((moved and rewrite_shards(store, [shard], moved=moved)) or shard)
        count += len(moved)
    if count:
        log.info("Noted the new place of %d recordings", count)
    return store.changed(shards=tuple(shards)) if count else store
