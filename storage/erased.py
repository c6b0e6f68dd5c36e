"""Have every machine drop its cached copies of what a store has forgotten.

A store lists the first digits of the checksum of each audio file and each file of its own that it has forgotten.
They say next to nothing of the content. Every cache entry's name starts with such a checksum.
"""

import shutil
from collections.abc import Iterable
from contextlib import suppress

from soundalike.caches import cache_root
from soundalike.storage.store import Store

ERASED = "erased"  # the part
_DIGITS = 8
_ENTRIES = ("features/*/*", "stores/*", "trained/*", "graphs/*")


def noting_erased(store: Store, checksums: Iterable[str]) -> Store:
    listed = _listed(store) | {checksum[:_DIGITS] for checksum in checksums}
    return store.holding({ERASED: " ".join(sorted(listed)).encode()}).written()


def drop_erased(store: Store) -> None:
    """It looks through this machine's cache once for each version of the list."""
    if not store.has(ERASED) or (done := cache_root() / "erasures" / store.checksum(ERASED)).exists():
        return
    listed = _listed(store)
    for path in (
        path for pattern in _ENTRIES for path in cache_root().glob(pattern) if path.name[:_DIGITS] in listed
    ):
        shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink(missing_ok=True)
    with suppress(OSError):
        done.parent.mkdir(parents=True, exist_ok=True)
        done.touch()


def _listed(store: Store) -> set[str]:
    return set(bytes(store.data(ERASED)).decode().split()) if store.has(ERASED) else set()
