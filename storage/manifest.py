"""The manifest: one JSON file that names everything in a version of a store."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from soundalike.errors import StoreError
from soundalike.storage.files import File
from soundalike.storage.migrate import migrated

FORMAT = 4
MANIFEST, INDEX = "manifest.json", "index"


class Kind(StrEnum):
    """What a store's shards hold."""

    TRANSDUCER = "transducer"  # the steps of forced alignments
    HMM = "hmm"  # frames with their states
    ISOLATED = "isolated"  # whole words or phrases, one to a recording
    ARCHIVE = "archive"  # frames with no text, for search


@dataclass(frozen=True)
class Shard:
    name: str
    utterances: int
    frames: int
    seconds: float
    added: bool  # by `add`, after the fitted parts were fitted
    files: tuple[File, ...]

    @property
    def size(self) -> int:
        return sum(file.size for file in self.files)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Shard":
        return cls(**{**values, "files": tuple(map(_file, values["files"]))})


class Lists(NamedTuple):
    """A run's files for a range of inverted lists."""

    first: int
    stop: int
    size: int  # in entries
    directory: File
    entries: File


@dataclass(frozen=True)
class Run:
    """The index entries of consecutive shards."""

    shards: tuple[str, ...]
    frames: tuple[int, ...]  # of each
    counts: tuple[int, ...]  # of each state's frames: the priors
    lists: tuple[Lists, ...]

    @property
    def files(self) -> Iterator[File]:
        return (file for own in self.lists for file in (own.directory, own.entries))

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Run":
        lists = (
            Lists(first, stop, size, _file(one), _file(other))
            for first, stop, size, one, other in values["lists"]
        )
        return cls(tuple(values["shards"]), tuple(values["frames"]), tuple(values["counts"]), tuple(lists))


@dataclass(frozen=True)
class Given:
    """What the user chose at `build`."""

    arpa: bool = False  # the background language model is their own, and is taken as it is
    given_index: str = ""
    cost_columns: Sequence[str] = ()
    posterior: bool = False  # the stored frames are a network's posteriors of the front end's
    borrowed: bool = False  # the posteriors of isolated words are another store's
    stride: int = 0  # of an archive: each stored frame is the mean of so many


@dataclass(frozen=True)
class Fitted:
    states: int = 0
    words: int = 0  # in the vocabulary
    tokens: int = 0  # in the corpus's text
    own_share: float = 0.0  # of that text, beside a background language model
    columns: Sequence[str] = ()  # the corpus's others
    tuning: Mapping[str, float] = field(default_factory=dict)  # each method's word error rate there


@dataclass(frozen=True)
class Manifest:
    front_end: Mapping[str, Any]
    english: bool  # whether text is normalised and pronounced as English
    index: str  # a FAISS description, or the number of lists in words
    parts: Mapping[str, File]
    kind: Kind = Kind.HMM
    shards: tuple[Shard, ...] = ()
    methods: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # each one's tuned settings
    given: Given = Given()
    fitted: Fitted = Fitted()
    lists: int = 0  # none with a FAISS index, which the shards hold
    runs: tuple[Run, ...] = ()
    version: int = 1  # counts the commits
    format: int = FORMAT  # as it was read

    def files(self) -> Iterator[File]:
        yield from self.parts.values()
        for shard in self.shards:
            yield from shard.files
        for run in self.runs:
            yield from run.files

    def to_bytes(self) -> bytes:
        content = asdict(self)
        del content["format"]
        whole = {
            "store": "soundalike",
            "format": FORMAT,
            "sha256": fingerprint(content),
            **content,
        }
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in whole.items())
        return ("{\n" + ",\n".join(lines) + "\n}\n").encode()

    @classmethod
    def from_bytes(cls, data: bytes, store: str) -> "Manifest":
        try:
            content = json.loads(data)
            if not isinstance(content, dict) or content.pop("store", None) != "soundalike":
                raise StoreError(f"{store} is not a store: its {MANIFEST} is some other program's")
            if (found := content.pop("format")) > FORMAT:
                raise StoreError(
                    f"{store} has store format {found}, and this soundalike reads formats up to {FORMAT}: "
                    "upgrade soundalike"
                )
            if content.pop("sha256") != fingerprint(content):
                raise ValueError("it does not match its checksum")
            content = migrated(content, found)
            content["parts"] = {name: _file(file) for name, file in content["parts"].items()}
            content["shards"] = tuple(map(Shard.from_dict, content["shards"]))
            content["runs"] = tuple(map(Run.from_dict, content["runs"]))
            content |= {"given": Given(**content["given"]), "fitted": Fitted(**content["fitted"])}
            content["kind"] = Kind(content["kind"])
            return cls(**content, format=found)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise StoreError(f"the store is damaged: {store}/{MANIFEST} cannot be read: {error}") from error


def fingerprint(value: object) -> str:
    """A checksum of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def fingerprints(values: Iterable[object]) -> str:
    """One checksum of many, which are never held together."""
    digest = hashlib.sha256()
    for value in values:
        digest.update(json.dumps(value, sort_keys=True).encode() + b"\n")
    return digest.hexdigest()


def _file(values: list[Any]) -> File:
    file = File(*values)
    folder, *rest = PurePosixPath(file.path).parts
    if folder not in ("parts", "shards", INDEX, "encoder") or ".." in rest or not file.sha256.isalnum():
        raise ValueError(f"it names {file.path!r}, which is not one of a store's own files")
    return file
