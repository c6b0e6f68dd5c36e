"""The seam between the driver and the recognisers: speech segments and a call's options go in, and words come out.

All times are seconds from the start of the audio file.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from soundalike.audio.read import RATE
from soundalike.audio.vad import sure_and_possible_spans
from soundalike.corpus.segment import Segment
from soundalike.stages import StageRunner, directly
from soundalike.text.orthography import Orthography

if TYPE_CHECKING:
    from soundalike.retrieval.citations import Citation
    from soundalike.writing import DecodedWord

Spans = Sequence[tuple[float, float]]
TimedPhone = tuple[str, float, float]  # its name, start and end
TAUGHT_TEXT = "taught_text"  # a part of a store
LONGEST = 28.0  # seconds in a segment for a pretrained model
_IDLE = 1.5  # seconds with no speech at an end of a segment, beyond which they are cut off
_PASSAGE = 6  # doubtful words in a row that get a warning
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
    language: str | None = None

    def in_seconds(self, origin: float, frame_seconds: float) -> "WordHypothesis":
        times = self.start, self.end, *self.changes
        start, end, *changes = (round(origin + frame * frame_seconds, 3) for frame in times)
        phones = tuple(
            (name, round(origin + first * frame_seconds, 3), round(origin + last * frame_seconds, 3))
            for name, first, last in self.phones
        )
        return self._replace(start=start, end=end, changes=tuple(changes), phones=phones)


class Encoding(NamedTuple):
    """A stretch of a segment after an engine's encoder. With these, the segment needs no audio."""

    start: float
    frames: np.ndarray
    retry: bool = False  # it covers speech for which the others gave no words


class Speech(NamedTuple):
    """One segment of audio, short enough for an engine."""

    samples: np.ndarray  # float32, at `RATE`
    start: float
    spans: Spans  # where the voice activity detector found speech
    possible: Spans = ()  # and wider spans, where there may be speech
    source: Segment | None = None  # the key under which its features may be cached
    variant: str = ""  # and a name for whatever was done to its samples
    encodings: Sequence[Encoding] = ()
    language: str | None = None  # in which those were first recognised

    @property
    def end(self) -> float:
        return self.start + len(self.samples) / RATE

    def covers(self, word: "WordHypothesis | DecodedWord") -> bool:
        """Whether the word lies in detected speech. Noise gives long words that only reach a span's margin."""
        least = min((word.end - word.start) / 2, _LEAST_OVERLAP)
        return any(min(end, word.end) - max(start, word.start) >= least for start, end in self.spans)

    def between(self, start: float, end: float) -> "Speech":
        first, last = (
            min(max(round((time - self.start) * RATE), 0), len(self.samples)) for time in (start, end)
        )
        if (first, last) == (0, len(self.samples)):
            return self
        start, end = self.start + first / RATE, self.start + last / RATE
        spans, possible = (
            [(max(a, start), min(b, end)) for a, b in own if a < end and b > start] for own in self[2:4]
        )
        return Speech(
            self.samples[first:last], start, spans, possible, self.source, f"{self.variant}@{first}-{last}"
        )

    def leniently(self) -> "Speech":
        """With all that may be speech taken for it."""
        return self._replace(spans=self.possible or self.spans)

    def trimmed(self) -> "Speech":
        """Without a long stretch of music or silence at either end, in which a model would place its first word."""
        if not self.spans:
            return self
        start, end = self.spans[0][0], self.spans[-1][1]
        return self.between(
            start if start > self.start + _IDLE else self.start, end if end < self.end - _IDLE else self.end
        )

    def confined(self, word: WordHypothesis) -> WordHypothesis:
        """The word, with its times inside the span of speech that holds most of it."""
        low, high = max(self.spans, key=lambda span: min(span[1], word.end) - max(span[0], word.start))
        start, end = (round(min(max(time, low), high), 3) for time in (word.start, word.end))
        return word if word.phones else word._replace(start=start, end=end)


def detect_speech(samples: np.ndarray, start: float) -> Speech:
    sure, possible = (
        [(start + first / RATE, start + last / RATE) for first, last in own]
        for own in sure_and_possible_spans(samples)
    )
    return Speech(samples, start, sure, possible)


@dataclass(frozen=True)
class Options:
    """What may differ from one call of an engine to the next."""

    language: str | None = None  # the code of the segments' language
    detected: bool = False  # whether that is only a guess
    foreign_cost: float = 50.0  # nats for a token with a letter that the language lacks
    # Phrases to favour: each as it may be heard, and as it is written.
    words: tuple[tuple[str, str], ...] = ()
    settings: Any = None  # the engine's own group of settings
    orthography: Orthography | None = None  # by default, the usual rules of the language
    script: tuple[str, ...] = ()  # the normalised text of the whole recording, when it is being aligned
    cite: bool = True  # find the stored speech behind each word, and its written form
    phones: bool = False  # time each word's phones
    threads: int = 1
    run: StageRunner = field(default=directly, repr=False)  # a sweep's shares stages between its cells


class Recognition(NamedTuple):
    """The result for one segment."""

    words: list[WordHypothesis]
    lattice: Any = None  # of an engine that makes one
    encodings: Sequence[Encoding] = ()  # of an engine that can start from them


class AlignedText(NamedTuple):
    """A known text's normalised words, with their times."""

    words: list[WordHypothesis]
    fits: bool  # whether the text as a whole matches the audio
    threshold: float  # the confidence below which a word does not match

    @property
    def doubt(self) -> str | None:
        """Why a user should look at this text again, if at all."""
        runs = (
            list(run)
            for low, run in groupby(self.words, lambda word: word.confidence < self.threshold)
            if low
        )
        passages = [f"{run[0].start:.1f} to {run[-1].end:.1f} s" for run in runs if len(run) >= _PASSAGE]
        if not any(word.confidence for word in self.words):
            return "its audio holds no speech where its text should be"
        if self.fits and not passages:
            return None
        where = f" from {', '.join(passages)}" if self.fits else ""
        return f"its text does not fit its audio{where}, or the speech is too unfamiliar to tell"


class Passage(NamedTuple):
    """Words of a long text that were heard one after another, and the time that holds nothing else."""

    start: float
    end: float
    first: int  # the place of its first word in the text
    words: list[WordHypothesis]


class Parts(Protocol):
    """What an engine sees of a store, apart from its exemplars."""

    @property
    def front_end_settings(self) -> dict[str, Any]: ...

    @property
    def isolated(self) -> bool: ...

    @property
    def orthography(self) -> Orthography: ...

    def has(self, part: str) -> bool: ...

    def checksum(self, part: str) -> str: ...

    def data(self, part: str) -> Any: ...

    def arrays(self, part: str) -> dict[str, np.ndarray]: ...


def taught_text(parts: Parts) -> list[str]:
    """The phrases that a store was taught without audio, as the user writes them."""
    return bytes(parts.data(TAUGHT_TEXT)).decode().split("\n") if parts.has(TAUGHT_TEXT) else []


class Engine(Protocol):
    """It is small enough to send to every worker, loads its weights on first use, and may be shared by threads."""

    rejects_noise: bool = False  # it is given all that may be speech, since it is unsure of what it invents
    longest_aligned: float = LONGEST  # the most seconds that `align` takes

    def fetch(self) -> None:
        """Download and convert what this machine lacks."""

    def load(self, options: Options) -> object:
        """Do what the first segment would otherwise wait for. The weights stay loaded while the result is held."""

    def preload(self, options: Options) -> None:
        """As `load`, unless that would start a download, which may not be needed."""
        self.load(options)

    def recognise(self, segments: Sequence[Speech], options: Options) -> list[Recognition]:
        """A result for each segment, in order. Each holds speech, or may, and none depends on the others."""
        ...

    def align(self, speech: Speech, text: str, options: Options) -> AlignedText:
        """Time the words of ``text``, which is as the user wrote it. Raises `InputError` if it cannot be aligned."""
        ...

    @property
    def refines(self) -> bool:
        """Whether `refine` gives better times than those at which words were recognised."""
        return False

    def refine(self, speech: Speech, passages: Sequence[Passage]) -> list[tuple[int, WordHypothesis]]:
        """Words of the passages with new times, by their places in the text."""
        return []
