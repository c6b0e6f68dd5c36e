"""The page that shows a recording's words beside the stored recordings that they were matched to."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest

import numpy as np

from soundalike.audio.read import RATE
from soundalike.report.axes import Axis, round_steps
from soundalike.report.media import audio_url, frequency_position, spectrogram_url
from soundalike.report.rendering import render

WORDS_PER_LINE = 6
LONG_PAUSE = 2.0  # seconds; a longer stretch without words gets a line to itself
_MARGIN = 0.25  # seconds of such a stretch that stay with the words on either side


@dataclass(frozen=True, eq=False)
class CitedSpan:
    """A span of a stored utterance, in seconds, and the stored words that it lies in.

    ``samples`` holds just that span (float32, 16 kHz), or is None if the recording has moved.
    """

    utterance: str
    speaker: str | None
    gender: str | None
    text: str
    start: float
    end: float
    samples: np.ndarray | None


@dataclass(frozen=True)
class ExplainedWord:
    """A recognised word. Times are seconds from the start of the explanation's samples."""

    word: str
    start: float
    end: float
    confidence: float
    rivals: tuple[tuple[str, float], ...] = ()  # other words, each with its probability
    sources: tuple[CitedSpan, ...] = ()
    changes: tuple[float, ...] = ()  # when the chain of templates moves to another recording


@dataclass(frozen=True, eq=False)
class Explanation:
    """An input (float32, 16 kHz) and its words in order of time."""

    title: str
    samples: np.ndarray
    method: str
    words: tuple[ExplainedWord, ...]


@dataclass(frozen=True)
class _Clip:
    audio: str
    picture: str


@dataclass(frozen=True)
class _Card:
    word: ExplainedWord
    audio: str
    sources: list[tuple[CitedSpan, _Clip | None]]


@dataclass(frozen=True)
class _Line:
    """A stretch of the input as wide as the page."""

    time: Axis
    picture: str
    cards: list[_Card]


def explanation_page(explanation: Explanation) -> str:
    """One self-contained HTML page, with the input and its sources embedded as audio."""
    samples, words = explanation.samples, explanation.words
    seconds = len(samples) / RATE
    sources = [source for word in words for source in word.sources]
    speakers = dict.fromkeys(source.speaker for source in sources if source.speaker is not None)
    return render(
        "explanation.html",
        title=explanation.title,
        method=explanation.method,
        seconds=seconds,
        audio=audio_url(samples),
        words=words,
        lines=[_line(samples, *stretch) for stretch in _stretches(words, seconds)],
        frequencies=[(kilohertz, float(frequency_position(1000 * kilohertz))) for kilohertz in (1, 2, 4, 6)],
        recordings=len({source.utterance for source in sources}),
        moved=len({source.utterance for source in sources if source.samples is None}),
        # Steps of the golden angle keep any number of speakers' hues apart.
        hues={speaker: round(215 + 137.5 * place) % 360 for place, speaker in enumerate(speakers)},
    )


def _stretches(
    words: Sequence[ExplainedWord], seconds: float
) -> Iterator[tuple[float, float, Sequence[ExplainedWord]]]:
    """Cut the whole input into lines: (start, end, words)."""
    groups = list(_word_groups(words))
    start = 0.0
    for group, following in zip_longest(groups, groups[1:]):
        if group[0].start - start > LONG_PAUSE:
            yield start, group[0].start - _MARGIN, ()
            start = group[0].start - _MARGIN
        pause = (following[0].start if following else seconds) - group[-1].end
        share = pause / 2 if following else max(pause, 0)
        end = group[-1].end + (_MARGIN if pause > LONG_PAUSE + _MARGIN else share)
        yield start, end, group
        start = end
    if not groups or seconds - start > LONG_PAUSE:
        yield start, seconds, ()


def _word_groups(words: Sequence[ExplainedWord]) -> Iterator[Sequence[ExplainedWord]]:
    """Break at long pauses, then into lines of nearly equal numbers of words."""
    breaks = [n for n in range(1, len(words)) if words[n].start - words[n - 1].end > LONG_PAUSE]
    for first, last in pairwise([0, *breaks, len(words)]):
        count = last - first
        lines = math.ceil(count / WORDS_PER_LINE)
        for line in range(lines):
            yield words[first + line * count // lines : first + (line + 1) * count // lines]


def _line(samples: np.ndarray, start: float, end: float, words: Sequence[ExplainedWord]) -> _Line:
    steps = [step for step in round_steps(start, end, 10) if start <= step <= end]
    return _Line(
        time=Axis(start, end, tuple((step, f"{step:g} s") for step in steps)),
        picture=spectrogram_url(_span(samples, start, end), width=900, height=160 if words else 48),
        cards=[_card(samples, word) for word in words],
    )


def _card(samples: np.ndarray, word: ExplainedWord) -> _Card:
    audio = audio_url(_span(samples, word.start, word.end))
    return _Card(word, audio, [(source, _clip(source.samples)) for source in word.sources])


def _clip(samples: np.ndarray | None) -> _Clip | None:
    if samples is None:
        return None
    return _Clip(audio_url(samples), spectrogram_url(samples, width=64, height=56))


def _span(samples: np.ndarray, start: float, end: float) -> np.ndarray:
    return samples[max(0, round(start * RATE)) : round(end * RATE)]
