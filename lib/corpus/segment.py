"""An utterance whose audio has been found and measured."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

from soundalike.corpus.utterance import Utterance


@dataclass(frozen=True, slots=True)
class Segment:
    utterance: Utterance
    checksum: str  # of the audio file
    duration: float  # seconds
    words: tuple[str, ...] = ()  # the normalised text

    @property
    def sound(self) -> tuple[object, ...]:
        """What was heard and said, whatever it is called."""
        one = self.utterance
        return (self.checksum, one.start, one.end, one.channel, one.track, self.words)

    @property
    def content(self) -> tuple[object, ...]:
        """All that makes it the same recording, wherever its file now is."""
        return (self.utterance.id, *self.sound, self.utterance.speaker, self.utterance.gender)

    def overlap(self, other: "Segment") -> float:
        """The seconds that two segments of one file share. A mix of its channels holds each of them."""
        one, two = self.utterance, other.utterance
        start = max(one.start or 0, two.start or 0)
        end = min((s.utterance.start or 0) + s.duration for s in (self, other))
        return max(0, end - start) if None in (one.channel, two.channel) or one.channel == two.channel else 0


class Failure(NamedTuple):
    """Something wrong with one utterance."""

    id: str
    cause: str


def columns_of(segments: Iterable[Segment]) -> list[str]:
    return sorted({name for segment in segments for name in segment.utterance.columns})


class _Timed(Protocol):
    @property
    def duration(self) -> float: ...


Timed = TypeVar("Timed", bound=_Timed)


def in_batches(segments: Iterable[Timed], seconds: float) -> Iterator[list[Timed]]:
    """Consecutive recordings, about ``seconds`` of audio at a time."""
    batch, held = [], 0.0
    for segment in segments:
        batch.append(segment)
        held += segment.duration
        if held >= seconds:
            yield batch
            batch, held = [], 0.0
    if batch:
        yield batch
