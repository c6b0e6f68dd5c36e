"""An utterance whose audio has been found and measured."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from soundalike.corpus.utterance import Utterance


@dataclass(frozen=True, slots=True)
class Recording:
    utterance: Utterance
    checksum: str  # of the audio file
    duration: float  # seconds
    words: tuple[str, ...] = ()  # the normalised text

    @property
    def sound(self) -> tuple[object, ...]:
        """What was heard and said, whatever it is called."""
        return (self.checksum, self.utterance.start, self.utterance.end, self.utterance.channel, self.words)

    @property
    def content(self) -> tuple[object, ...]:
        """All that makes it the same recording, wherever its file now is."""
        return (self.utterance.id, *self.sound, self.utterance.speaker, self.utterance.gender)


class Problem(NamedTuple):
    """Something wrong with one utterance."""

    id: str
    cause: str


def in_batches(recordings: Iterable[Recording], seconds: float) -> Iterator[list[Recording]]:
    """Consecutive recordings, about ``seconds`` of audio at a time."""
    batch, held = [], 0.0
    for recording in recordings:
        batch.append(recording)
        held += recording.duration
        if held >= seconds:
            yield batch
            batch, held = [], 0.0
    if batch:
        yield batch
