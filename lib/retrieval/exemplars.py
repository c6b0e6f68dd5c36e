"""Stored speech in memory: what one shard actor holds, and how the others reach it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from soundalike.acoustics.gmm import Mixtures
from soundalike.corpus.ids import whole_id

Result = TypeVar("Result")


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
        return np.where((rows >= 0) & (frames < np.append(self.end, 0)[rows]), rows, -1)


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


Hiding = Mask | Only


@dataclass(eq=False)
class Exemplars:
    """A run of consecutive shards. A frame's id is its place in the whole store, however that is split."""

    first_id: int
    frames: np.ndarray  # float16 [frames, dimensions]
    labels: np.ndarray  # int32 [frames]
    first_frame: np.ndarray  # int64 [utterances + 1]
    utterances: Mapping[str, Sequence[Any]]  # columns: id, text, speaker, gender, audio, checksum, start...
    phones: AlignedSpans
    words: AlignedSpans
    spellings: Sequence[str]
    index: Any  # a FAISS index of the frames
    mixtures: Mixtures | None  # whose variances scale the distances of DTW; isolated words have none
    posteriors: bool = False  # the frames are, as `divergence` holds them
    added: Sequence[tuple[int, int]] = ()  # runs of rows that came after the parts were fitted
    derived: dict[Any, Any] = field(default_factory=dict)

    def derive(self, make: Callable[..., Result], *arguments: Any) -> Result:
        """``make(self, *arguments)``, computed once."""
        if (make, arguments) not in self.derived:
            self.derived[make, arguments] = make(self, *arguments)
        return self.derived[make, arguments]

    def hidden(self, mask: Hiding | None) -> np.ndarray:
        """bool [utterances]."""
        if mask is None:
            return np.zeros(len(self.first_frame) - 1, bool)
        return np.array(mask.hides(self.utterances), bool)

    def rows_of(self, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of these frame ids are held here, and those ones' rows."""
        held = (ids >= self.first_id) & (ids < self.first_id + len(self.labels))
        return held, ids[held] - self.first_id


class Shards(Protocol):
    """All of a store's exemplars, in this process or on actors."""

    def map(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        """``function(exemplars, *arguments)`` of every holder, in the store's order. None is ever skipped."""
        ...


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
