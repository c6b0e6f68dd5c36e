"""Fit a store's parts again from the recordings that it now holds."""

from collections.abc import Sequence
from dataclasses import replace

from soundalike.cluster.connect import connect
from soundalike.corpus.segment import Failure, Segment
from soundalike.errors import InputError
from soundalike.hmm.features.denoise import NOISE
from soundalike.hmm.features.front_ends import front_end_of
from soundalike.hmm.features.pretrained import fetch_model
from soundalike.jobs.build import Change
from soundalike.jobs.info import describe
from soundalike.jobs.steps.isolated import BORROWED, store_isolated_words
from soundalike.jobs.steps.load import Location
from soundalike.jobs.steps.on_demand import drop_cached_parts
from soundalike.jobs.steps.probe import is_small, probe_all
from soundalike.jobs.steps.train import train_store
from soundalike.jobs.steps.vocabulary import with_added_words
from soundalike.spool import spooled
from soundalike.storage.commits import changing
from soundalike.storage.manifest import Fitted
from soundalike.storage.shards import read_segments
from soundalike.storage.store import ENCODER, ORTHOGRAPHY, Store

_GIVEN_PARTS = ("given_lexicon", "taught", NOISE, ENCODER, ORTHOGRAPHY)


def refit(
    *, store: Location, shards: int | None = None, workers: int | None = None, address: str | None = None
) -> Change:
    """Retrain, realign, tune, and compact the shards. It needs the audio where it was, and drops no utterance.

    Args:
        store: What `build` made.
        shards, workers, address: As for `build`.
    """
    if shards is not None and shards < 1:
        raise InputError(f"a store needs at least 1 shard, not {shards}")
    with changing(store) as (writer, old):
        old.check_transcribed()
        segments = spooled(r for shard in old.manifest.shards for r in read_segments(old.location, shard))
        utterances = spooled(segment.utterance for segment in segments)
        fetch_model(front_end_of(old))
        with connect(address, workers, lambda: is_small(utterances)) as runner:
            _refuse_losses(list(filter(None, map(_changed, segments, probe_all(runner, utterances)))))
            background = old.manifest.parts.get("background")
            if old.isolated:
                draft, lost = store_isolated_words(runner, writer, _given(old), segments, shards)
            else:
                draft, lost = train_store(
                    runner, writer, _given(old), segments, shards, lambda: background, keep_all=True
                )
        _refuse_losses(lost)
        drop_cached_parts(old)
        return Change(describe(writer.publish(with_added_words(draft))), {})


def _given(store: Store) -> Store:
    """What the user gave, without anything that was fitted."""
    manifest = store.manifest
    kept = _GIVEN_PARTS + (BORROWED if manifest.given.borrowed else ())
    parts = {name: file for name, file in manifest.parts.items() if name.startswith(kept)}
    bare = replace(manifest, index="", parts=parts, shards=(), lists=0, runs=(), methods={}, fitted=Fitted())
    return Store(store.location, bare)


def _changed(stored: Segment, found: Segment | Failure) -> Failure | None:
    if isinstance(found, Failure):
        return found
    same = found.checksum == stored.checksum
    cause = f"{stored.utterance.audio} has changed since it was stored"
    return None if same else Failure(stored.utterance.id, cause)


def _refuse_losses(problems: Sequence[Failure]) -> None:
    if problems:
        listed = "; ".join(f"{problem.id}: {problem.cause}" for problem in problems[:3])
        raise InputError(
            f"refitting would lose {len(problems)} utterances ({listed}). Restore their audio, or forget them"
        )
