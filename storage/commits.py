"""Change a store: write new files, publish the manifest last and atomically, then clear up."""

import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from soundalike.errors import InputError, SoundalikeError, StoreError
from soundalike.files import locations
from soundalike.storage.files import File, drop_cached, read_file, write_file
from soundalike.storage.locks import LEASE, Check, can_flock, flock, writer_lock
from soundalike.storage.manifest import FORMAT, INDEX, MANIFEST, Manifest, fingerprint
from soundalike.storage.store import ENCODER, WORK, Store, read_store, resolve

_RETIRED = "retired"  # manifests that a reader may still have open
OWN_FOLDERS = ("parts", "shards", INDEX, ENCODER, _RETIRED, WORK)
_GRACE = 24 * 3600  # seconds, where no lock tells who is reading


class Writer:
    """Holds a store's lock. Finished steps are journalled, so that an interrupted command can go on."""

    def __init__(self, location: str, check_lock: Check) -> None:
        self.location, self._check_lock = location, check_lock
        self.steps = 0  # recorded by this writer
        self._destroyed = False

    def recall(self, key: object) -> tuple[Any, list[File]] | None:
        """What `record` was given for this key, if its files are still whole."""
        with suppress(SoundalikeError, ValueError):
            value, files = json.loads(locations.read_bytes(self._at(WORK, fingerprint(key))))
            files = [File(*file) for file in files]
            for file in files:
                read_file(self.location, file, use_cache=False)
            return value, files
        return None

    def record(self, key: object, value: Any, files: list[File]) -> None:
        write_file(self.location, f"{WORK}/{fingerprint(key)}", json.dumps([value, files]).encode())
        self.steps += 1

    def publish(self, store: Store) -> Store:
        manifest = store.manifest
        indexed = [name for run in manifest.runs for name in run.shards]
        assert indexed == [shard.name for shard in manifest.shards if manifest.lists], (
            "the lists are out of step"
        )
        self._check_lock()
        if locations.is_file(self._at(MANIFEST)):
            current = read_store(self.location).manifest
            self._retire(current)
            store = store.changed(version=current.version + 1, format=FORMAT)
        write_file(self.location, MANIFEST, store.manifest.to_bytes())
        return store

    def clear_up(self, *, at_once: bool = False) -> bool:
        """Delete what no version in use names; gives False if a reader still holds an old version.

        ``at_once`` does not wait for readers that hold no lock.
        """
        if self._destroyed:
            return True
        needed = {file.path for file in read_store(self.location).manifest.files()}
        retired, held = retired_versions(self.location), False
        for path, old in retired.items():
            if self._in_use(path, at_once):
                needed |= {path, *(file.path for file in old.files())}
                held = True
        outdated = {file for old in retired.values() for file in old.files() if file.path not in needed}
        for file in outdated:
            drop_cached(file)
        self._delete([path for path in self._own_files() if path not in needed])
        return not held

    def discard(self) -> None:
        """Undo a build that has published nothing."""
        self._delete(self._own_files())

    def destroy(self) -> None:
        """Delete the whole store. If that is interrupted, what is left counts as an unfinished build."""
        self.record("started", None, [])
        for file in read_store(self.location).manifest.files():
            drop_cached(file)
        self._delete([MANIFEST, *self._own_files()])
        self._destroyed = True

    def _retire(self, current: Manifest) -> None:
        path = f"{_RETIRED}/{current.version}-{int(time.time())}.json"
        if can_flock(self.location):
            with suppress(
                OSError
            ):  # a link shares the readers' locks; without links, they are not waited for
                os.makedirs(self._at(_RETIRED), exist_ok=True)
                os.link(self._at(MANIFEST), self._at(path))
        if not locations.is_file(self._at(path)):
            write_file(self.location, path, current.to_bytes())

    def _in_use(self, retired: str, at_once: bool) -> bool:
        if not can_flock(self.location):
            return not at_once and time.time() < int(retired[:-5].rpartition("-")[2]) + _GRACE
        if os.path.samefile(self._at(retired), self._at(MANIFEST)):
            return False
        with open(self._at(retired), "rb+") as file:
            return not flock(file.fileno())

    def _own_files(self) -> list[str]:
        """With the journal last, as it marks the folder as ours. Other files in the folder are left alone."""
        system, root = locations.filesystem(self.location)
        root = root.replace(os.sep, "/")  # as fsspec lists it
        system.invalidate_cache()
        with locations.naming_failures(self.location):
            # Each folder is listed by itself, since it may be a link to a larger disk.
            inner = [path for top in OWN_FOLDERS for path in system.find(f"{root}/{top}/")]
            drafts = [
                path for path in system.ls(root, detail=False) if path.startswith(f"{root}/.{MANIFEST}.")
            ]
        own = [path[len(root) + 1 :] for path in (*inner, *drafts) if not os.path.islink(path)]
        return sorted(own, key=lambda path: (path.startswith(WORK), path.startswith(_RETIRED), path))

    def _delete(self, paths: list[str]) -> None:
        self._check_lock()  # another writer's unpublished files look like leftovers
        system, root = locations.filesystem(self.location)
        with locations.naming_failures(self.location, "write"):
            for path in paths:
                system.rm_file(f"{root}/{path}")
        for top in () if locations.is_url(self.location) else OWN_FOLDERS:
            for folder, _, _ in os.walk(self._at(top), topdown=False):
                with suppress(OSError):
                    os.rmdir(folder)

    def _at(self, *parts: str) -> str:
        return locations.join(self.location, *parts)


def retired_versions(location: str) -> dict[str, Manifest]:
    """The old manifests whose files have not been cleared up, by their paths in the store."""
    folder, found = locations.join(location, _RETIRED), {}
    system, path = locations.filesystem(folder)
    system.invalidate_cache()
    with locations.naming_failures(location):
        names = [entry.rpartition("/")[2] for entry in system.find(f"{path}/") if entry.endswith(".json")]
    for name in names:
        with suppress(SoundalikeError):
            data = locations.read_bytes(locations.join(folder, name))
            found[f"{_RETIRED}/{name}"] = Manifest.from_bytes(data, location)
    return found


def refuse_existing(store: str | os.PathLike[str]) -> None:
    """A build needs a place that is new, empty, or an unfinished build's."""
    location = resolve(store)
    system, root = locations.filesystem(location)
    system.invalidate_cache()
    if locations.is_file(location):
        raise StoreError(f"{location} is a file, and a store is a folder")
    with locations.naming_failures(location):
        paths = system.ls(root, detail=False) if locations.is_folder(location) else []
    paths = [path for path in paths if path.strip("/") != root.strip("/")]  # a bucket's folder marker
    names = {path.rstrip("/").rpartition("/")[2] for path in paths} - {LEASE, ".DS_Store", "lost+found"}
    if MANIFEST in names:
        raise StoreError(f"{location} is already a store; add to it, or build in another folder")
    if names and (WORK not in names or any(n not in OWN_FOLDERS and n[0] != "." for n in names)):
        raise StoreError(f"{location} is not empty; build in a new or empty folder")


@contextmanager
def creating(store: str | os.PathLike[str]) -> Iterator[Writer]:
    """Bad input that shows before any step is finished leaves nothing. Any other failure leaves the journal."""
    location = resolve(store)
    refuse_existing(location)
    existed, resumed = locations.is_folder(location), is_interrupted(location)
    try:
        with writer_lock(location) as check_lock:
            refuse_existing(location)
            writer = Writer(location, check_lock)
            writer.record("started", None, [])
            try:
                yield writer
            except InputError:
                if not resumed and writer.steps == 1:
                    writer.discard()
                raise
            writer.clear_up()
    except InputError:
        if not existed:
            with suppress(OSError):
                os.rmdir(location)
        raise


def is_interrupted(location: str) -> bool:
    return locations.is_folder(locations.join(location, WORK))


@contextmanager
def changing(store: str | os.PathLike[str]) -> Iterator[tuple[Writer, Store]]:
    location = resolve(store)
    read_store(location)
    with writer_lock(location) as check_lock:
        writer = Writer(location, check_lock)
        try:
            yield writer, read_store(location)
        except InputError:
            writer.clear_up()
            raise
        writer.clear_up()
