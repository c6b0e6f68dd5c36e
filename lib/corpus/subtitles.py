"""The cues of an SRT or WebVTT file."""

import html
import re

from soundalike.corpus.fields import parse_seconds
from soundalike.corpus.span import Span
from soundalike.errors import InputError
from soundalike.files.text import read_text

_TIMING = re.compile(r"(\d[\d:.,]*) *--> *(\d[\d:.,]*)(?:\s.*)?")
_STYLE = re.compile(r"</?(?:[biucv]|font|lang|ruby|rt)(?:[ .][^<>]*)?>|<[\d:.]+>|\{\\[^{}]*\}", re.IGNORECASE)
_VOICE = re.compile(r"<v(?:\.[^\s<>]*)? ([^<>]+)>")


def read_subtitles(location: str) -> list[Span]:
    """Each cue that has text, without styling. A WebVTT voice tag gives the speaker."""
    lines = [line.strip() for line in read_text(location).split("\n")]
    timings = [index for index, line in enumerate(lines) if "-->" in line and line[0].isdigit()]
    is_webvtt = "".join(lines[:5]).startswith("WEBVTT")
    if not timings and any(lines) and not is_webvtt:
        raise InputError(f"{location}: has no cue times such as 00:00:01,000 --> 00:00:02,500")
    spans = []
    for index, following in zip(timings, [*timings[1:], len(lines)], strict=False):
        where = f"{location}, line {index + 1}"
        if not (timing := _TIMING.fullmatch(lines[index])):
            raise InputError(f"{where}: expected cue times such as 00:00:01,000 --> 00:00:02,500")
        body = lines[index + 1 : following]
        if is_webvtt:
            body = body[: body.index("")] if "" in body else body  # notes and the next cue's name follow
        elif following < len(lines):
            while body and not body[-1]:
                body.pop()
            if body and body[-1].isdigit() and (len(body) > 1 or lines[following - 1]):
                body.pop()  # the next cue's number
        written = " ".join(body)
        voice = _VOICE.search(written)
        if text := " ".join(html.unescape(_STYLE.sub("", written)).split()):
            start, end = parse_seconds(timing[1], where), parse_seconds(timing[2], where)
            spans.append(Span(start, end, text, voice[1].strip() if voice else None))
    return spans
