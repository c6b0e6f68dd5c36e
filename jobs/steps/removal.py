"""Take utterances out of a store, and merge its small shards."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from soundalike.corpus.segment import Segment
from soundalike.jobs.steps.noise import without_spectra_of
from soundalike.jobs.steps.vocabulary import with_fitted_words
from soundalike.storage.manifest import Kind, Shard
from soundalike.storage.shards import read_utterances, rewrite_shards
from soundalike.storage.store import AUDIO, Store

REFUSED = "refused"  # the part with digests of the texts that `add` has left out for not fitting their audio
_MERGED_SHARDS, _MERGED_SECONDS = 8, 1800  # so many added ones become one, if they hold no more speech


def without_segments(store: Store, doomed: Mapping[Shard, Sequence[Segment]]) -> Store:
    """Its language model is left for `with_added_words` to finish."""
    ids = {segment.utterance.id for own in doomed.values() for segment in own}
    kept = (
        rewrite_shards(store, [shard], ids) if doomed.get(shard) else shard for shard in store.manifest.shards
    )
    draft = _without_unused_columns(without_spectra_of(store.changed(shards=tuple(filter(None, kept))), ids))
    held = {
        one
        for shard in draft.manifest.shards
        for one in read_utterances(store.location, shard)["checksum"].to_pylist()
    }
    draft = draft.changed(
        parts={
            AUDIO + one.checksum: None for own in doomed.values() for one in own if one.checksum not in held
        }
    )
    fitted = store.kind is not Kind.TRANSDUCER and any(
        own and not shard.added for shard, own in doomed.items()
    )
    return with_fitted_words(draft) if fitted else draft


def compacted(store: Store) -> Store:
    """Frames keep their order, so no result changes."""
    shards, first, seconds = store.manifest.shards, len(store.manifest.shards), 0.0
    while (
        first
        and shards[first - 1].added
        and (seconds := seconds + shards[first - 1].seconds) <= _MERGED_SECONDS
    ):
        first -= 1
    if len(shards) - first < _MERGED_SHARDS:
        return store
    return store.changed(shards=(*shards[:first], rewrite_shards(store, shards[first:])))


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
