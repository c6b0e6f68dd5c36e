"""SRT and WebVTT."""

import html
import re

from soundalike.transcripts.cues import Cue, cues_of
from soundalike.transcripts.transcript import Transcript


def render_srt(transcript: Transcript) -> str:
    # SRT has no escapes. A word joiner, which does not show, keeps text from reading as a tag or a time.
    return "".join(
        f"{number}\n{_times(cue, ',')}\n{re.sub(r'(<|{|--(?=>))', _joined, _text(cue))}\n\n"
        for number, cue in enumerate(cues_of(transcript.words), 1)
    )


def render_vtt(transcript: Transcript) -> str:
    cues = (
        f"{_times(cue, '.')}\n{html.escape(_text(cue), quote=False)}\n\n" for cue in cues_of(transcript.words)
    )
    return "WEBVTT\n\n" + "".join(cues)


def _joined(match: re.Match[str]) -> str:
    return match[0] + "\u2060"


def _text(cue: Cue) -> str:
    return "\n".join(cue.lines)


def _times(cue: Cue, mark: str) -> str:
    start = max(round(cue.start * 1000), 0)
    end = max(round(cue.end * 1000), start + 1)
    return " --> ".join(
        f"{ms // 3_600_000:02d}:{ms // 60_000 % 60:02d}:{ms // 1000 % 60:02d}{mark}{ms % 1000:03d}"
        for ms in (start, end)
    )
