"""SRT and WebVTT."""

import html
import re
from collections.abc import Callable
from functools import partial

from soundalike.transcripts.transcript import Cue, Transcript

STYLE_TAG = re.compile("(</?[ibu]>)")  # those that both formats have


def render_srt(transcript: Transcript) -> str:
    # SRT has no escapes. A word joiner, which does not show, keeps text from reading as a tag or a time.
    escape = partial(re.sub, "<|{|--(?=>)", "\\g<0>\u2060")
    cues = enumerate(transcript.cues, 1)
    return "".join(f"{number}\n{_times(cue, ',')}\n{_text(cue, escape)}\n\n" for number, cue in cues)


def render_vtt(transcript: Transcript) -> str:
    escape = partial(html.escape, quote=False)
    return "WEBVTT\n\n" + "".join(f"{_times(cue, '.')}\n{_text(cue, escape)}\n\n" for cue in transcript.cues)


def _text(cue: Cue, escape: Callable[[str], str]) -> str:
    text = "\n".join(cue.lines)
    parts = STYLE_TAG.split(text) if cue.styled else [text]  # tags have the odd places
    return "".join(part if n % 2 else escape(part) for n, part in enumerate(parts))


def _times(cue: Cue, mark: str) -> str:
    start = max(round(cue.start * 1000), 0)
    end = max(round(cue.end * 1000), start + 1)
    return " --> ".join(
        f"{ms // 3_600_000:02d}:{ms // 60_000 % 60:02d}:{ms // 1000 % 60:02d}{mark}{ms % 1000:03d}"
        for ms in (start, end)
    )
