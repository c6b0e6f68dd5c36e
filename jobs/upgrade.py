"""Bring an older store to today's format."""

from soundalike.cluster.connect import connect
from soundalike.jobs.change import Change
from soundalike.jobs.info import describe
from soundalike.jobs.steps.load import Location
from soundalike.jobs.steps.progress import log
from soundalike.jobs.steps.upkeep import upgraded
from soundalike.storage.commits import changing
from soundalike.storage.manifest import FORMAT

_SMALL_SECONDS = 10 * 3600


def upgrade(*, store: Location, workers: int | None = None, address: str | None = None) -> Change:
    """Rewrite a store as its first change would. It needs no audio. Older releases cannot open the result.

    Args:
        store: What any release's `build` made.
        workers, address: As for `build`.
    """
    with (
        changing(store) as (writer, old),
        connect(address, workers, lambda: old.seconds < _SMALL_SECONDS) as runner,
    ):
        if (draft := upgraded(runner, writer, old)) is old and old.manifest.format == FORMAT:
            log.info("The store is up to date")
            return Change(describe(old), {})
        return Change(describe(writer.publish(draft)), {})
