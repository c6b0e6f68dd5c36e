"""SRT and WebVTT: words grouped into cues that can be read at a glance."""

import html
import re
import textwrap
from collections.abc import Iterator, Sequence

from soundalike.transcripts.transcript import Transcript, Word

_LINE = 42  # characters
_CUE = 2 * _LINE - 8  # characters that will wrap into two lines
_LONGEST = 7.0  # seconds
_PAUSE = 0.7  # seconds that end a cue


def render_srt(transcript: Transcript) -> str:
    # SRT has no escapes. A word joiner, which does not show, keeps text from reading as a tag or a time.
    return "".join(
        f"{number}\n{_times(cue, ',')}\n{re.sub(r'(<|{|--(?=>))', _joined, _text(cue))}\n\n"
        for number, cue in enumerate(_cues(transcript.words), 1)
    )


def render_vtt(transcript: Transcript) -> str:
    cues = (
        f"{_times(cue, '.')}\n{html.escape(_text(cue), quote=False)}\n\n" for cue in _cues(transcript.words)
    )
    return "WEBVTT\n\n" + "".join(cues)


def _joined(match: re.Match[str]) -> str:
    return match[0] + "\u2060"


def _cues(words: Sequence[Word]) -> Iterator[list[Word]]:
    cue: list[Word] = []
    for word in words:
        if cue and (
            word.start - cue[-1].end >= _PAUSE
            or word.end - cue[0].start > _LONGEST
            or sum(len(other.word) + 1 for other in cue) + len(word.word) > _CUE
        ):
            yield cue
            cue = []
        cue.append(word)
    if cue:
        yield cue


def _text(cue: Sequence[Word]) -> str:
    text = " ".join(part for word in cue for part in word.word.split())
    return textwrap.fill(text, _LINE, break_long_words=False, break_on_hyphens=False)


def _times(cue: Sequence[Word], mark: str) -> str:
    start = max(round(cue[0].start * 1000), 0)
    end = max(round(cue[-1].end * 1000), start + 1)
    return " --> ".join(
        f"{ms // 3_600_000:02d}:{ms // 60_000 % 60:02d}:{ms // 1000 % 60:02d}{mark}{ms % 1000:03d}"
        for ms in (start, end)
    )
