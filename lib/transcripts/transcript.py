"""What recognition gives back. Times are seconds from the start of the audio file."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Exemplar:
    """A span of a stored recording that a word was matched to."""

    utterance: str
    speaker: str | None
    start: float
    end: float


@dataclass(frozen=True, slots=True)
class Word:
    """One recognised word, its probability of being right, and its sources, best first."""

    word: str
    start: float
    end: float
    confidence: float
    exemplars: tuple[Exemplar, ...] = ()


@dataclass(frozen=True, slots=True)
class Transcript:
    """The words of one input. An input that failed has no words and an ``error``."""

    id: str
    audio: str
    words: tuple[Word, ...] = ()
    duration: float = 0.0  # of the audio that was recognised
    error: str | None = None

    @property
    def text(self) -> str:
        return " ".join(word.word for word in self.words)
