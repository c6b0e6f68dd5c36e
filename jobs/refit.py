"""Fit a store's parts again from the recordings that it now holds."""

from collections.abc import Sequence
from dataclasses import replace

from soundalike.cluster.connect import connect
from soundalike.corpus.recording import Problem, Recording
from soundalike.errors import InputError
from soundalike.features.pretrained import fetch_model
from soundalike.jobs.build import Change
from soundalike.jobs.info import describe
from soundalike.jobs.intake import Location
from soundalike.jobs.isolated import BORROWED, store_isolated_words
from soundalike.jobs.survey import is_small, survey
from soundalike.jobs.training import train_store
from soundalike.jobs.words import with_added_words
from soundalike.recognition.denoising import NOISE
from soundalike.storage.commits import changing
from soundalike.storage.manifest import Manifest
from soundalike.storage.shards import read_recordings
from soundalike.storage.store import ENCODER, Store

_GIVEN_PARTS = ("given_lexicon", "taught", NOISE, ENCODER)
_GIVEN = ("arpa", "given_index", "cost_columns", "posterior", "isolated", "borrowed")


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
        recordings = [r for shard in old.manifest.shards for r in read_recordings(old.location, shard)]
        utterances = [recording.utterance for recording in recordings]
        fetch_model(old.front_end)
        with connect(address, workers, lambda: is_small(utterances)) as runner:
            _refuse_losses(
                [
                    p
                    for pair in zip(recordings, survey(runner, utterances), strict=True)
                    if (p := _changed(*pair))
                ]
            )
            background = old.manifest.parts.get("background")
            if old.isolated:
                draft, lost = store_isolated_words(runner, writer, _given(old), recordings, shards)
            else:
                draft, lost = train_store(
                    runner, writer, _given(old), recordings, shards, lambda: background, keep_misfits=True
                )
        _refuse_losses(lost)
        return Change(describe(writer.publish(with_added_words(draft))), {})


def _given(store: Store) -> Store:
    """What the user gave, without anything that was fitted."""
    manifest: Manifest = store.manifest
    kept = _GIVEN_PARTS + (BORROWED if manifest.fitted.get("borrowed") else ())
    parts = {name: file for name, file in manifest.parts.items() if name.startswith(kept)}
    given = {name: manifest.fitted[name] for name in _GIVEN if name in manifest.fitted}
    return Store(
        store.location, replace(manifest, index="", parts=parts, shards=(), methods={}, fitted=given)
    )


def _changed(stored: Recording, found: Recording | Problem) -> Problem | None:
    if isinstance(found, Problem):
        return found
    same = found.checksum == stored.checksum
    return (
        None
        if same
        else Problem(stored.utterance.id, f"{stored.utterance.audio} has changed since it was stored")
    )


def _refuse_losses(problems: Sequence[Problem]) -> None:
    if problems:
        listed = "; ".join(f"{problem.id}: {problem.cause}" for problem in problems[:3])
        raise InputError(
            f"refitting would lose {len(problems)} utterances ({listed}). Restore their audio, or forget them"
        )
