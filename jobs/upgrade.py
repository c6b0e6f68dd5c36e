"""Bring an older store to today's format."""

from soundalike.cluster.connect import connect
from soundalike.hmm.scorers.acoustic_model import QUANTISER
from soundalike.jobs.build import Change
from soundalike.jobs.info import describe
from soundalike.jobs.steps.lists import with_lists, without_index
from soundalike.jobs.steps.load import Location
from soundalike.jobs.steps.progress import log, progress
from soundalike.parallel import each
from soundalike.storage.commits import changing
from soundalike.storage.manifest import FORMAT
from soundalike.storage.shards import is_current, rewrite_shards

_SMALL_SECONDS = 10 * 3600


def upgrade(*, store: Location, workers: int | None = None, address: str | None = None) -> Change:
    """Write the shards and the index anew, so that the store is searched from disk. It needs no audio, and fits nothing else again.

    Older releases cannot open the result.

    Args:
        store: What any release's `build` made.
        workers, address: As for `build`.
    """
    with changing(store) as (writer, old):
        shards = old.manifest.shards
        draft = without_index(old) if old.has(QUANTISER) and not old.needs_faiss else old
        stale = [shard for shard in shards if draft is not old or not is_current(shard)]
        if not stale and old.manifest.format == FORMAT:
            log.info("The store is up to date")
            return Change(describe(old), {})
        seconds, new = sum(shard.seconds for shard in stale), {}
        with connect(address, workers, lambda: seconds < _SMALL_SECONDS) as runner:
            light = runner.put(draft.changed(shards=()))
            with progress("Writing shards", seconds, speech=True) as advance:
                for shard, rewritten in zip(
                    stale, each(runner, rewrite_shards, ((light, [one]) for one in stale)), strict=True
                ):
                    new[shard] = rewritten
                    advance(shard.seconds)
            draft = with_lists(
                runner, writer, draft.changed(shards=tuple(new.get(shard, shard) for shard in shards))
            )
        return Change(describe(writer.publish(draft)), {})
