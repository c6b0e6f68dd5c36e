"""Verify a store."""

import os
from contextlib import suppress

from soundalike.errors import SoundalikeError, StoreError
from soundalike.jobs.forget import warn_of_versions
from soundalike.jobs.steps.progress import log, progress
from soundalike.storage.commits import release_old_versions
from soundalike.storage.erasure import unerased
from soundalike.storage.files import read_file
from soundalike.storage.store import open_store


def check(*, store: str | os.PathLike[str]) -> dict[str, str]:
    """Read every file against its checksum; gives the cause for each damaged one, by its path in the store.

    A whole store also loses the files of old versions that no job reads any more. That finishes an
    interrupted `forget`; an old shard that still holds forgotten utterances is given like a damaged file.
    """
    damaged = {}
    with open_store(store) as opened:
        files, owed = sorted(set(opened.manifest.files())), unerased(opened)
        with progress("Checking", sum(file.size for file in files)) as advance:
            for file in files:
                try:
                    read_file(opened.location, file, use_cache=False)
                except StoreError as error:
                    damaged[file.path] = str(error)
                advance(file.size)
    if not damaged:
        with suppress(SoundalikeError, OSError):  # the store may be read-only, or have a writer
            release_old_versions(opened.location, at_once=bool(owed))
        if owed and not (owed := unerased(opened)):
            log.warning("a forget had not finished; the forgotten utterances' files are now deleted")
            warn_of_versions(opened.location)
    return damaged | owed
