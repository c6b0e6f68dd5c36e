"""Verify a store."""

import os

from soundalike.errors import StoreError
from soundalike.jobs.info import audio_files, missing_audio
from soundalike.jobs.steps.owed import OWED, owed_notice
from soundalike.jobs.steps.progress import progress
from soundalike.storage.erasure import leftovers, unerased
from soundalike.storage.files import read_file
from soundalike.storage.store import open_store


def check(*, store: str | os.PathLike[str]) -> dict[str, str]:
    """Read every file against its checksum; gives the cause for each damaged one, by its path in the store.

    What an interrupted `add` or `forget` has left behind is given likewise. Missing audio gets a warning.
    """
    damaged = {}
    with open_store(store) as opened:
        files = sorted(set(opened.manifest.files()))
        with progress("Checking", sum(file.size for file in files)) as advance:
            for file in files:
                try:
                    read_file(opened.location, file, use_cache=False)
                except StoreError as error:
                    damaged[file.path] = str(error)
                advance(file.size)
        if damaged:
            return damaged
        missing_audio(list(audio_files(opened)))
        notice = owed_notice(opened)
        return (
            unerased(opened)
            | leftovers(opened)
            | ({opened.manifest.parts[OWED].path: notice} if notice else {})
        )
