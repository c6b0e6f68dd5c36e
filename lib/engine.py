"""The seam between the driver and the recognisers: speech segments and a call's options go in, and words come out.

All times are seconds from the start of the audio file.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from soundalike.audio.read import RATE
from soundalike.audio.segmentation import spoken_span
from soundalike.audio.vad import speech_spans
from soundalike.corpus.segment import Segment
from soundalike.stages import StageRunner, directly

if TYPE_CHECKING:
    from soundalike.retrieval.citations import Citation

TimedPhone = tuple[str, float, float]  # its name, start and end
_LEAST_OVERLAP = 0.45  # seconds of a long word that must lie inside detected speech


class WordHypothesis(NamedTuple):
    """One recognised word, normalised."""

    word: str
    start: float
    end: float
    confidence: float  # the probability that it is right
    evidence: np.ndarray = np.empty(0)  # the features that the confidence was computed from
    alternatives: tuple[tuple[str, float], ...] = ()  # competing words, with their probabilities
    citations: tuple["Citation", ...] = ()  # the stored speech that supports it
    changes: tuple[float, ...] = ()  # the times at which its chain of templates jumps to another recording
    genders: tuple[int, ...] = ()  # a code for the gender of each of those templates
    written: str | None = None  # if known. Of words that are written as one, all but the first have ""
    spaced: bool = True  # whether a space comes before the written form
    phones: tuple[TimedPhone, ...] = ()
    pretrained: bool = False  # whether it came from the pretrained model alone
    new: bool = False  # whether the first pass spelled it, and the store does not know it

    def in_seconds(self, origin: float, frame_seconds: float) -> "WordHypothesis":
        times = self.start, self.end, *self.changes
        start, end, *changes = (round(origin + frame * frame_seconds, 3) for frame in times)
        phones = tuple(
            (name, round(origin + first * frame_seconds, 3), round(origin + last * frame_seconds, 3))
            for name, first, last in self.phones
        )
        return self._replace(start=start, end=end, changes=tuple(changes), phones=phones)


class Speech(NamedTuple):
    """One segment of audio, short enough for an engine."""

    samples: np.ndarray  # float32, at `RATE`
    start: float
    spans: list[tuple[float, float]]  # where the voice activity detector found speech
    source: Segment | None = None  # the key under which its features may be cached
    variant: str = ""  # and a name for any noise that was mixed in

    def covers(self, word: WordHypothesis) -> bool:
        """Whether the word lies in detected speech. Noise gives long words that only reach a span's margin."""
        least = min((word.end - word.start) / 2, _LEAST_OVERLAP)
        return any(min(end, word.end) - max(start, word.start) >= least for start, end in self.spans)


def detect_speech(samples: np.ndarray, start: float, trim: bool = False) -> Speech:
    """With ``trim``, the audio is one word or phrase, and the pauses around it are dropped."""
    spans = [(start + first / RATE, start + last / RATE) for first, last in speech_spans(samples)]
    first, last = spoken_span(samples) if trim else (0, len(samples))
    return Speech(samples[first:last], start + first / RATE, spans)


@dataclass(frozen=True)
class Options:
    """What may differ from one call of an engine to the next."""

    language: str | None = None  # the code of the segments' language
    words: tuple[str, ...] = ()  # words and phrases to favour, as the user writes them
    settings: Any = None  # the engine's own group of settings, in place of those that it was made with
    cite: bool = True  # find the stored speech behind each word, and its written form
    phones: bool = False  # time each word's phones
    threads: int = 1
    run: StageRunner = directly  # a sweep passes one that shares stages between its cells


class Recognition(NamedTuple):
    """The result for one segment."""

    words: list[WordHypothesis]
    lattice: Any = None  # of an engine that makes one


class AlignedText(NamedTuple):
    """A known text's normalised words, with their times."""

    words: list[WordHypothesis]
    fits: bool  # whether the text as a whole matches the audio
    threshold: float  # the confidence below which a word does not match


class Engine(Protocol):
    """It is small enough to send to every worker, loads its weights on first use, and may be shared by threads."""

    @property
    def longest(self) -> float:
        """The most seconds in a segment."""
        ...

    def recognise(self, segments: Sequence[Speech], options: Options) -> list[Recognition]:
        """A result for each segment, in order. None depends on the other segments of the batch."""
        ...

    def align(self, speech: Speech, text: str, options: Options) -> AlignedText:
        """Time the words of ``text``, which is as the user wrote it. Raises `InputError` if it cannot be aligned."""
        ...
