"""Whether what was forgotten is really gone."""

from contextlib import suppress

from soundalike.errors import StoreError
from soundalike.files import locations
from soundalike.storage.commits import retired_versions
from soundalike.storage.locks import is_held
from soundalike.storage.manifest import MANIFEST, Shard
from soundalike.storage.shards import read_utterances
from soundalike.storage.store import Store, read_store


def unerased(store: Store) -> dict[str, str]:
    """A message for each old shard that still holds forgotten utterances, by its path in the store."""
    current = set(store.manifest.shards)
    retired = retired_versions(store.location).values()
    old = {shard for one in retired if one.version < store.manifest.version for shard in one.shards}
    kept = {name for shard in current for name in _ids(store, shard)} if old - current else set()
    return {
        f"shards/{shard.name}": (
            f"forget has not finished: {locations.join(store.location, 'shards', shard.name)} still holds "
            f"{count} forgotten utterances. `soundalike forget` with no names erases it, once no job is using the old version"
        )
        for shard in sorted(old - current, key=lambda shard: shard.name)
        if (count := len(_ids(store, shard) - kept))
    }


def leftovers(store: Store, writing: bool = False) -> dict[str, str]:
    """A message for each shard that an interrupted job wrote and no version names. Only a writer may be ``writing``."""
    system, root = locations.filesystem(store.location)
    if not locations.is_folder(locations.join(store.location, "shards")) or (
        not writing and is_held(store.location)
    ):
        return {}
    versions = store.manifest, *retired_versions(store.location).values(), read_store(store.location).manifest
    with locations.naming_failures(store.location):
        found = {path.rpartition("/shards/")[2].partition("/")[0] for path in system.find(f"{root}/shards/")}
    return {
        f"shards/{name}": (
            f"an interrupted job has left {locations.join(store.location, 'shards', name)}, which holds its texts. "
            "Run that job again, or erase it by `soundalike forget` with no names"
        )
        for name in sorted(found - {shard.name for version in versions for shard in version.shards})
        if not name.startswith(".")
    }


def _ids(store: Store, shard: Shard) -> set[str]:
    with suppress(StoreError):  # this table is the last of a shard's files to be deleted
        return set(read_utterances(store.location, shard)["id"].to_pylist())
    return set()


def keeps_deleted(location: str) -> bool | None:
    """Whether the store's bucket keeps old versions of its objects; None if it does not tell."""
    if not locations.is_url(location):
        return False
    system, path = locations.filesystem(location)
    if "s3" not in system.protocol:
        return None
    with suppress(Exception):  # a bucket that has suspended versioning still has the versions from before
        return "Status" in system.call_s3("get_bucket_versioning", Bucket=path.partition("/")[0])
    with suppress(Exception):  # the user may not be allowed to ask
        return True if system.info(f"{path}/{MANIFEST}", refresh=True).get("VersionId") else None
    return None
