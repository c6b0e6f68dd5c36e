"""The cues of an SRT or WebVTT file."""

import html
import re

from soundalike.corpus.captions import Cue, spoken_once
from soundalike.corpus.fields import parse_seconds
from soundalike.corpus.span import Span
from soundalike.errors import InputError
from soundalike.files.text import read_text

_TIMING = re.compile(r"(\d[\d:.,]*) *--> *(\d[\d:.,]*)(?:\s.*)?")
_STYLE = re.compile(
    r"<rt>[^<>]*|</?(?:[biucv]|font|lang|ruby|rt)(?:[ .][^<>]*)?>|<[\d:.]+>|\{\\[^{}]*\}", re.IGNORECASE
)
_BLOCK = re.compile(r"(NOTE|STYLE|REGION)\b")
_VOICE = re.compile(r"<v(?:\.[^\s<>]*)? ([^<>]+)>")


def read_subtitles(location: str) -> list[Span]:
    """What each cue adds to the text, without styling. A WebVTT voice tag gives the speaker."""
    return spoken_once(read_cues(location))


def read_cues(location: str) -> list[Cue]:
    lines = [line.strip() for line in read_text(location).split("\n")]
    timings = [index for index, line in enumerate(lines) if "-->" in line and line[0].isdigit()]
    is_webvtt = "".join(lines[:5]).startswith("WEBVTT")
    if not timings and any(lines) and not is_webvtt:
        raise InputError(f"{location}: has no cue times such as 00:00:01,000 --> 00:00:02,500")
    cues = []
    for index, following in zip(timings, [*timings[1:], len(lines)], strict=False):
        where = f"{location}, line {index + 1}"
        if not (timing := _TIMING.fullmatch(lines[index])):
            raise InputError(f"{where}: expected cue times such as 00:00:01,000 --> 00:00:02,500")
        body = lines[index + 1 : following]
        if is_webvtt:
            body = _payload(body, is_last=following == len(lines))
        elif following < len(lines):
            while body and not body[-1]:
                body.pop()
            if body and body[-1].isdigit() and (len(body) > 1 or lines[following - 1]):
                body.pop()  # the next cue's number
        written = "\n".join(body).strip()
        voices = {voice.strip() for voice in _VOICE.findall(written)}
        plain = [" ".join(html.unescape(_STYLE.sub("", line)).split()) for line in body]
        if any(plain):
            start, end = parse_seconds(timing[1], where), parse_seconds(timing[2], where)
            voice = voices.pop() if len(voices) == 1 else None
            cues.append(Cue(start, end, (plain[0], *filter(None, plain[1:])), voice, written))
    return cues


def _payload(body: list[str], *, is_last: bool) -> list[str]:
    """A WebVTT cue's own lines. Notes and the next cue's name follow a blank line, but YouTube starts with one."""
    first = next((index for index, line in enumerate(body) if line), len(body))
    end = body.index("", first) if "" in body[first:] else len(body)
    if first and (first == len(body) or _BLOCK.match(body[first]) or (end == len(body) and not is_last)):
        return []
    return body[:end]
