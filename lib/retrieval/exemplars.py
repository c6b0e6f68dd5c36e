"""Stored speech: what one shard actor holds, and how the others reach it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from soundalike.arrays import group_by
from soundalike.corpus.ids import whole_id

Result = TypeVar("Result")
# A store has one of these parts, for its lists or its FAISS index.
CENTROIDS, QUANTISER = ("centroids", "quantiser")


class Rows(Protocol):
    """An array, or one that reads from disk the rows that are asked for."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __len__(self) -> int: ...

    def __getitem__(self, rows: Any, /) -> np.ndarray: ...


class AlignedSpans(NamedTuple):
    """Phones or words, in recorded order. Frames are counted within the `Exemplars`."""

    start: np.ndarray  # int64
    end: np.ndarray
    utterance: np.ndarray  # int32: the row of the utterance
    unit: np.ndarray  # int32: a phone's unit id, or an index into `Exemplars.spellings`
    left: np.ndarray  # int32: likewise for the segments before and after
    right: np.ndarray
    position: np.ndarray  # int32: a phone's place in its word

    def containing(self, frames: np.ndarray) -> np.ndarray:
        """The row that holds each frame, or -1."""
        rows = np.searchsorted(self.start, frames, side="right") - 1
        return np.where((rows >= 0) & (frames < self.end[rows]), rows, -1) if len(self.end) else rows

    def take(self, rows: np.ndarray) -> "AlignedSpans":
        return AlignedSpans(*(column[rows] for column in self))


class Mask(NamedTuple):
    """Exemplars that a search must not see: those whose ``column`` has this ``value``."""

    column: str
    value: str

    def hides(self, utterances: Mapping[str, Sequence[Any]]) -> list[bool]:
        return [value == self.value for value in utterances[self.column]]


class Only(NamedTuple):
    """A search sees only the utterances that have one of these values in each of these columns."""

    wanted: tuple[tuple[str, frozenset[str]], ...]

    def hides(self, utterances: Mapping[str, Sequence[Any]]) -> list[bool]:
        def column(name: str) -> Sequence[str]:
            if name in ("id", "speaker", "gender"):
                return list(map(whole_id, utterances[name])) if name == "id" else utterances[name]
            return [dict(own).get(name, "") for own in utterances["columns"]]

        outside = ([value not in values for value in column(name)] for name, values in self.wanted)
        return list(map(any, zip(*outside, strict=True)))


class Without(NamedTuple):
    """A search does not see the recordings with these checksums."""

    checksums: frozenset[str]

    def hides(self, utterances: Mapping[str, Sequence[Any]]) -> list[bool]:
        return [checksum in self.checksums for checksum in utterances["checksum"]]


Hiding = Mask | Only | Without


@dataclass(eq=False)
class Exemplars:
    """A run of consecutive shards. A frame's id is its place in the whole store, however that is split."""

    first_id: int
    frames: Rows  # float16 [frames, dimensions]
    labels: Rows  # int32 [frames]
    first_frame: np.ndarray  # int64 [utterances + 1]
    utterances: Mapping[str, Sequence[Any]]  # columns: id, text, speaker, gender, audio, checksum, start...
    phones: AlignedSpans
    words: AlignedSpans
    spellings: Sequence[str]
    index: Any  # its share of the whole store's lists, as `Partition`s; or a FAISS index of its own frames
    mixtures: Mapping[str, np.ndarray] | None  # the GMMs, whose variances scale the distances of DTW
    posteriors: bool = False  # the frames are, as `divergence` holds them
    added: Sequence[tuple[int, int]] = ()  # runs of rows that came after the parts were fitted
    derived: dict[Any, Any] = field(default_factory=dict)

    def derive(self, make: Callable[..., Result], *arguments: Any) -> Result:
        """``make(self, *arguments)``, computed once."""
        if (make, arguments) not in self.derived:
            self.derived[make, arguments] = make(self, *arguments)
        return self.derived[make, arguments]

    def tables(self, name: str) -> Iterator[Any]:
        """Each shard's Arrow table of this name."""
        raise NotImplementedError

    def hidden(self, mask: Hiding | None) -> np.ndarray:
        """bool [utterances]."""
        if mask is None:
            return np.zeros(len(self.first_frame) - 1, bool)
        return np.array(mask.hides(self.utterances), bool)

    def rows_of(self, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of these frame ids are held here, and those ones' rows."""
        held = (ids >= self.first_id) & (ids < self.first_id + len(self.labels))
        return held, ids[held] - self.first_id


class Shards(ABC):
    """All of a store's exemplars, in this process or on actors. Each holder has a range of frames and one of lists."""

    first_ids: np.ndarray  # int64 [holders + 1]
    first_lists: np.ndarray

    @abstractmethod
    def ask(self, function: Callable[..., Result], requests: Mapping[int, Sequence[Any]]) -> list[Result]:
        """``function(exemplars, *arguments)`` of these holders, each with its own arguments. None is ever skipped."""

    @property
    def frames(self) -> int:
        return int(self.first_ids[-1])

    def map(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        """Of every holder that has frames, in the store's order."""
        return self.ask(function, dict.fromkeys(np.flatnonzero(np.diff(self.first_ids)).tolist(), arguments))

    def route(
        self, function: Callable[..., Result], columns: Sequence[np.ndarray], *arguments: Any
    ) -> list[tuple[np.ndarray, Result]]:
        """Send each row of the columns only to the holder of its frame, whose id is in the first. Gives (rows, answer)."""
        places = owned(self.first_ids, columns[0])
        requests = {n: (*(column[rows] for column in columns), *arguments) for n, rows in places.items()}
        return list(zip(places.values(), self.ask(function, requests), strict=True))


def owned(first: np.ndarray, keys: np.ndarray) -> dict[int, np.ndarray]:
    """The places of the keys in each range that has any."""
    order, starts = group_by(np.searchsorted(first, keys, side="right").astype(np.uint16), len(first) + 1)
    return {n: order[starts[n + 1] : starts[n + 2]] for n in np.flatnonzero(np.diff(starts)[1:-1]).tolist()}


def stored_utterance(shards: Shards, utterance: str) -> tuple[np.ndarray, np.ndarray]:
    """Its frames, as float32, and their labels."""
    frames, labels = map(np.concatenate, zip(*shards.map(_own_rows, utterance), strict=True))
    return frames.astype(np.float32), labels


def _own_rows(exemplars: Exemplars, utterance: str) -> tuple[np.ndarray, np.ndarray]:
    row = exemplars.derive(_rows_by_id).get(utterance)
    rows = slice(0) if row is None else slice(*exemplars.first_frame[row : row + 2])
    return exemplars.frames[rows], exemplars.labels[rows]


def _rows_by_id(exemplars: Exemplars) -> dict[str, int]:
    return {name: row for row, name in enumerate(exemplars.utterances["id"])}
