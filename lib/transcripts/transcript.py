"""What recognition gives back. Times are seconds from the start of the audio file."""

import os
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self, cast

from soundalike.corpus.utterance import Utterance

if TYPE_CHECKING:
    from soundalike.transcripts.drafts import Draft


@dataclass(frozen=True, slots=True)
class Exemplar:
    """A span of a stored recording that a word was matched to."""

    utterance: str
    speaker: str | None
    start: float
    end: float


@dataclass(frozen=True, slots=True)
class Phone:
    """One unit of a word: a phone, or a letter if the store has no lexicon."""

    phone: str
    start: float
    end: float


@dataclass(frozen=True, slots=True)
class Word:
    """One recognised word, its probability of being right, and its sources, best first.

    ``word`` is normalised. ``written`` has capitals, punctuation and digits; of several words that are
    written as one, such as "$2.50", the first has it and the others have "".
    """

    word: str
    start: float
    end: float
    confidence: float
    exemplars: tuple[Exemplar, ...] = ()
    written: str = cast(str, None)  # by default, the word
    spaced: bool = True  # whether a space comes before that, as it does not in Chinese
    phones: tuple[Phone, ...] = ()  # from a store: by `align`, and for the formats that have a tier of them
    pretrained: bool = False  # it came from the pretrained model alone, so it cites nothing
    new: bool = False  # the store spelled it from its sounds, and has no such word
    language: str | None = None  # the code of the language in which it was recognised

    def __post_init__(self) -> None:
        if self.written is None:
            object.__setattr__(self, "written", self.word)


@dataclass(frozen=True, slots=True)
class Unspoken:
    """A passage of a given text that was not said: ``count`` normalised words, from index ``first``."""

    first: int
    count: int
    written: str


@dataclass(frozen=True, slots=True)
class Cue:
    """One subtitle."""

    start: float
    end: float
    lines: tuple[str, ...]
    styled: bool = False  # whether <i>, <b> and <u> are tags, as in subtitles that were given to `align`


@dataclass(frozen=True, slots=True)
class Transcript:
    """The words of one input. An input that failed has no words and an ``error``."""

    id: str
    audio: str
    words: tuple[Word, ...] = ()
    duration: float = 0.0  # of the audio that was recognised
    error: str | None = None
    # Where the input lies, as CTM and STM give it. Equality and ``jsonl`` leave these out.
    recording: str | None = field(default=None, compare=False)  # of which the input is a segment
    channel: str = field(default="1", compare=False)  # counted from 1, or the corpus's own name for it
    start: float = field(default=0.0, compare=False)
    speaker: str | None = field(default=None, compare=False)  # as the corpus gave it
    gender: str | None = field(default=None, compare=False)
    audio_channel: int | None = field(default=None, compare=False)  # counted from 0; None is a mix
    # What `align` found in a long recording.
    unspoken: tuple[Unspoken, ...] = ()
    unwritten: tuple[tuple[float, float], ...] = ()  # the start and end of speech that the text lacks
    language: str | None = None  # the code of the language of most of the speech
    # The cues, if the text that was given to `align` has a layout of its own.
    layout: tuple[Cue, ...] = field(default=(), compare=False, repr=False)

    @classmethod
    def of(
        cls,
        utterance: Utterance,
        words: tuple[Word, ...] = (),
        duration: float = 0.0,
        error: str | None = None,
        *,
        language: str | None = None,
    ) -> Self:
        """The transcript of a corpus's utterance.

        ``language`` goes to the words that have none. By default it is the one in which the words last longest.
        """
        if language:
            words = tuple(word if word.language else replace(word, language=language) for word in words)
        return cls(
            utterance.id,
            utterance.audio,
            words,
            duration,
            error,
            recording=utterance.recording,
            channel=utterance.channel_name or str((utterance.channel or 0) + 1),
            start=utterance.start or 0.0,
            speaker=utterance.speaker,
            gender=utterance.gender,
            audio_channel=utterance.channel,
            language=language or _main_language(words),
        )

    @property
    def text(self) -> str:
        return " ".join(word.word for word in self.words)

    @property
    def written(self) -> str:
        """The text as a person would write it."""
        return written_text(self.words)

    # The writers import this module, so the methods below import them when they are called.

    @property
    def segments(self) -> list["Draft"]:
        """The rows of the format ``tsv``: a long recording is cut between sentences, and a short one is whole."""
        from soundalike.transcripts.drafts import drafts_of

        return drafts_of(self)

    @property
    def cues(self) -> list[Cue]:
        """The subtitles of the formats ``srt`` and ``vtt``."""
        from soundalike.transcripts.breaks import tokens_of
        from soundalike.transcripts.cues import cues_of

        return list(self.layout) or cues_of(tokens_of(self.words))

    def render(self, format: str) -> str:
        """The text of a file in one of the output formats. ``written`` is ``text`` with capitals and punctuation."""
        from soundalike.transcripts.formats import render

        return render(self, format)

    def write(self, output: str | os.PathLike[str], format: str | None = None) -> None:
        """Write a file, by default in the format of its suffix. Like a command, it never replaces the user's data."""
        from soundalike.transcripts.destination import write_file

        write_file(self, output, format)


def written_text(words: Iterable[Word]) -> str:
    pieces = (f" {word.written}" if word.spaced else word.written for word in words if word.written)
    return " ".join("".join(pieces).split())


def _main_language(words: Iterable[Word]) -> str | None:
    seconds = defaultdict[str, float](float)
    for word in words:
        if word.language:
            seconds[word.language] += word.end - word.start
    return max(seconds, key=seconds.__getitem__, default=None)
