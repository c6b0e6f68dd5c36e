"""One version of a store, opened for reading."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, BinaryIO

import numpy as np

from soundalike.errors import InputError, StoreError
from soundalike.files import locations
from soundalike.storage.files import Data, File, arrays_from, part_file, read_file, write_part
from soundalike.storage.locks import can_flock, flock
from soundalike.storage.manifest import MANIFEST, Fitted, Given, Kind, Manifest, Shard, fingerprint
from soundalike.text.orthography import Orthography

ENCODER = "encoder"  # the folder, and the model's name, of an encoder that the store carries itself
AUDIO = "audio/"  # before a checksum: the name of a part that is an audio file, which the server keeps
ORTHOGRAPHY = "orthography"  # a part that English stores and older ones lack
WORK = "unfinished"
_BUILT = ("projection", "states", "mixtures", "lexicon", "language", "posteriors", "noise")  # parts
_LEARNT = ("taught_text", "muted", "sound_alikes", "calibration")  # and those of a transducer's store


@dataclass(frozen=True, eq=False)
class Store:
    """A location and a manifest: a plain value that can be sent to any worker."""

    location: str
    manifest: Manifest
    held: Mapping[File, Data] = field(default_factory=dict, repr=False)  # parts that are in memory

    @cached_property
    def identity(self) -> str:
        """Equal for stores that give equal results, wherever they are."""
        return fingerprint(self.manifest.to_bytes().decode())

    @cached_property
    def front_end_settings(self) -> dict[str, Any]:
        settings = dict(self.manifest.front_end)
        if settings.get("model") == ENCODER:
            settings["model"] = locations.join(self.location, ENCODER)
        return settings

    @cached_property
    def orthography(self) -> Orthography:
        if self.has(ORTHOGRAPHY):
            return Orthography.from_bytes(bytes(self.data(ORTHOGRAPHY)))
        return Orthography(self.manifest.english)

    @property
    def kind(self) -> Kind:
        return self.manifest.kind

    @property
    def given(self) -> Given:
        return self.manifest.given

    @property
    def fitted(self) -> Fitted:
        return self.manifest.fitted

    @property
    def isolated(self) -> bool:
        return self.kind is Kind.ISOLATED

    @property
    def is_archive(self) -> bool:
        return self.kind is Kind.ARCHIVE

    @property
    def needs_faiss(self) -> bool:
        """Whether its shards hold a FAISS index in place of the store's lists. Posteriors are ranked by their own distance."""
        return bool(self.given.given_index or self.given.posterior or self.isolated)

    @property
    def fitted_shards(self) -> tuple[Shard, ...]:
        return tuple(shard for shard in self.manifest.shards if not shard.added) or self.manifest.shards

    @property
    def frames(self) -> int:
        return sum(shard.frames for shard in self.manifest.shards)

    @property
    def seconds(self) -> float:
        return sum(shard.seconds for shard in self.manifest.shards)

    @property
    def counts(self) -> np.ndarray | None:
        """Of each state's frames, if the manifest has them."""
        names = {shard.name for shard in self.manifest.shards}
        counts = [run.counts for run in self.manifest.runs if run.shards[0] in names]
        return np.sum(counts, axis=0) if counts else None

    def check_transcribed(self) -> None:
        if self.is_archive:
            raise InputError(
                f"{self.location} is an archive, which has no text: it takes index, search, info, check and forget"
            )

    def check_hmm(self, purpose: str) -> None:
        if self.kind is Kind.TRANSDUCER:
            raise InputError(
                f"{purpose} needs a store of the HMM engine, and {self.location} is one of Parakeet: "
                "build one with --front-end whisper or mfcc"
            )

    def contents(self, *optional: str) -> str:
        """Like `identity`, but blind to methods, and to what was trained on demand apart from these parts."""
        parts = [self.manifest.parts.get(name) for name in (*_BUILT, *_LEARNT, *optional)]
        return fingerprint([parts, self.manifest.front_end, [shard.name for shard in self.manifest.shards]])

    def has(self, part: str) -> bool:
        return part in self.manifest.parts

    def checksum(self, part: str) -> str:
        return self.manifest.parts[part].sha256

    def data(self, part: str) -> Data:
        file = self.manifest.parts[part]
        return self.held[file] if file in self.held else read_file(self.location, file)

    def arrays(self, part: str) -> dict[str, np.ndarray]:
        return arrays_from(self.data(part))

    def changed(self, **fields: Any) -> "Store":
        """The same store under a manifest that is not published yet. ``parts`` are merged; None drops one.

        One with no ``shards`` is light enough to send with every task.
        """
        fields |= {"runs": ()} if fields.get("shards") == () else {}
        merged = {**self.manifest.parts, **fields.pop("parts", {})}
        parts = {name: file for name, file in merged.items() if file}
        return Store(self.location, replace(self.manifest, parts=parts, **fields), self.held)

    def with_fitted(self, **numbers: Any) -> "Store":
        return self.changed(fitted=replace(self.fitted, **numbers))

    def holding(self, parts: Mapping[str, Data]) -> "Store":
        """With these parts, which stay in memory until they are `written`."""
        files = {name: part_file(data) for name, data in parts.items()}
        held = {**self.held, **{files[name]: data for name, data in parts.items()}}
        return replace(self.changed(parts=files), held=held)

    @property
    def unwritten(self) -> dict[str, Data]:
        return {name: self.held[file] for name, file in self.manifest.parts.items() if file in self.held}

    def written(self) -> "Store":
        for data in self.unwritten.values():
            write_part(self.location, bytes(data))
        return replace(self, held={})

    def in_memory(self) -> "Store":
        """With every fitted part read or mapped, so that it outlives its files."""
        parts = self.manifest.parts.items()
        return replace(
            self, held={file: self.data(name) for name, file in parts if not name.startswith(AUDIO)}
        )


def resolve(store: str | os.PathLike[str]) -> str:
    location = locations.absolute(store)
    return location.removeprefix("file://").rstrip("/") or "/"


def read_store(location: str) -> Store:
    """The current version. Only a writer, who holds the lock, may count on its files staying."""
    with _manifest_file(location) as file:
        return Store(location, Manifest.from_bytes(file.read(), location))


@contextmanager
def open_store(store: str | os.PathLike[str]) -> Iterator[Store]:
    """The current version. Its files stay until the block ends, whatever is committed meanwhile."""
    location = resolve(store)
    if not can_flock(location):  # an old version is then kept for a time. Windows cannot replace an open file
        yield read_store(location)
        return
    while True:
        with _manifest_file(location) as file:
            flock(file.fileno(), shared=True)
            if not os.path.samestat(os.fstat(file.fileno()), os.stat(os.path.join(location, MANIFEST))):
                continue  # a commit came between opening and locking
            yield Store(location, Manifest.from_bytes(file.read(), location))
            return


def _manifest_file(location: str) -> BinaryIO:
    try:
        if locations.is_url(location):
            locations.filesystem(location)[0].invalidate_cache()
        if locations.is_file(manifest := locations.join(location, MANIFEST)):
            return locations.open_binary(manifest)
        if locations.is_folder(locations.join(location, WORK)):
            cause = "its build has not finished; run the same build command again"
        elif locations.is_folder(location):
            cause = f"it has no {MANIFEST}"
        else:
            cause = "it is a file" if locations.is_file(location) else "there is no such folder"
    except InputError as error:
        raise StoreError(str(error)) from error
    raise StoreError(f"{location} is not a store: {cause}")
