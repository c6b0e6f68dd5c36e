"""The manifest: one JSON file that names everything in a version of a store."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from pathlib import PurePosixPath
from typing import Any

from soundalike.errors import StoreError
from soundalike.storage.files import File

FORMAT = 2
MANIFEST = "manifest.json"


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


@dataclass(frozen=True)
class Given:
    """What the user chose at `build`. The file holds it among the `Fitted` numbers."""

    arpa: bool = False  # the background language model is their own, and is taken as it is
    given_index: str = ""
    cost_columns: Sequence[str] = ()
    posterior: bool = False  # the stored frames are a network's posteriors of the front end's
    isolated: bool = False  # it holds whole words or phrases, one to a recording, in place of aligned phones
    borrowed: bool = False  # their posteriors are another store's
    archive: int = 0  # it has no text, and each of its frames is the mean of so many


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
    index: str  # the FAISS description
    parts: Mapping[str, File]
    shards: tuple[Shard, ...] = ()
    methods: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # each one's tuned settings
    given: Given = Given()
    fitted: Fitted = Fitted()
    version: int = 1  # counts the commits
    format: int = FORMAT  # as it was read. Each so far only adds to the one before, so none needs migrating

    def files(self) -> Iterator[File]:
        yield from self.parts.values()
        for shard in self.shards:
            yield from shard.files

    def to_bytes(self) -> bytes:
        content = asdict(self)
        content["fitted"] |= content.pop("given")
        whole = {
            "store": "soundalike",
            "format": content.pop("format"),
            "sha256": fingerprint(content),
            **content,
        }
        return json.dumps(whole, indent=1).encode()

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
            content["parts"] = {name: _file(file) for name, file in content["parts"].items()}
            content["shards"] = tuple(map(Shard.from_dict, content["shards"]))
            numbers = content.pop("fitted")
            numbers.pop("misfit_limit", None)  # older stores have it
            given = Given(**{one.name: numbers.pop(one.name) for one in fields(Given) if one.name in numbers})
            return cls(**content, given=given, fitted=Fitted(**numbers), format=found)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise StoreError(f"the store is damaged: {store}/{MANIFEST} cannot be read: {error}") from error


def fingerprint(value: object) -> str:
    """A checksum of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _file(values: list[Any]) -> File:
    file = File(*values)
    folder, *rest = PurePosixPath(file.path).parts
    if folder not in ("parts", "shards", "encoder") or ".." in rest or not file.sha256.isalnum():
        raise ValueError(f"it names {file.path!r}, which is not one of a store's own files")
    return file
