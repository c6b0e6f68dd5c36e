"""Fit a store's parts again from the recordings that it now holds."""

from soundalike.cluster.connect import connect
from soundalike.errors import InputError
from soundalike.jobs.change import Change
from soundalike.jobs.info import describe
from soundalike.jobs.steps import refitting
from soundalike.jobs.steps.load import Location
from soundalike.storage.commits import changing

_SMALL_SECONDS = 900


def refit(
    *,
    store: Location,
    front_end: str | None = None,
    language: str | None = None,
    shards: int | None = None,
    workers: int | None = None,
    address: str | None = None,
) -> Change:
    """Fit every part again, and compact the shards. It drops no utterance.

    An HMM's store needs its audio for this. A transducer's needs none, and gains nothing but fewer shards.

    Args:
        store: What `build` made.
        front_end: ``parakeet`` moves an HMM's store to the transducer.
        language, shards, workers, address: As for `build`.
    """
    if shards is not None and shards < 1:
        raise InputError(f"a store needs at least 1 shard, not {shards}")
    if front_end not in (None, "parakeet"):
        raise InputError(f"refit can move a store only to parakeet; for {front_end}, build a new one")
    with (
        changing(store) as (writer, old),
        connect(address, workers, lambda: old.seconds < _SMALL_SECONDS) as runner,
    ):
        old.check_transcribed()
        if front_end:
            draft = refitting.moved_to_transducer(runner, writer, old, language, shards)
        else:
            draft = refitting.refitted(runner, writer, old, shards)
        return Change(describe(writer.publish(draft)), {})
