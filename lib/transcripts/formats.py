"""Write a transcript in the formats that other tools read."""

import os
from collections.abc import Callable, Iterable, Iterator

from soundalike.errors import InputError
from soundalike.files.locations import suffix_of
from soundalike.transcripts.drafts import COLUMNS, render_rows, table_lines
from soundalike.transcripts.elan import render_elan
from soundalike.transcripts.jsonl import from_json, render_jsonl
from soundalike.transcripts.nist import render_ctm, render_stm, render_trn, sorted_by_time
from soundalike.transcripts.subtitles import render_srt, render_vtt
from soundalike.transcripts.textgrid import render_textgrid
from soundalike.transcripts.transcript import Transcript

__all__ = ["FORMATS", "ONE_FILE_PER_INPUT", "SUFFIXES", "from_json", "render", "render_all"]

_RENDERERS: dict[str, Callable[[Transcript], str]] = {
    "text": lambda transcript: " ".join(transcript.text.split()) + "\n",
    "jsonl": render_jsonl,
    "ctm": render_ctm,
    "trn": render_trn,
    "srt": render_srt,
    "vtt": render_vtt,
    "textgrid": render_textgrid,
    "eaf": render_elan,
    "stm": render_stm,
    "tsv": render_rows,
    "written": lambda transcript: transcript.written + "\n",
}
FORMATS = tuple(_RENDERERS)
_OTHER_SUFFIXES = {"text": ".txt", "written": ".txt", "textgrid": ".TextGrid"}
SUFFIXES = {name: _OTHER_SUFFIXES.get(name, f".{name}") for name in FORMATS}
ONE_FILE_PER_INPUT = frozenset({"srt", "vtt", "textgrid", "eaf"})  # the others can be joined end to end
WITH_PHONES = frozenset({"textgrid", "eaf"})
_START_FIELD = {"ctm": 2, "stm": 3}  # which field of a line is its start time


def format_by_suffix(location: str | os.PathLike[str]) -> str | None:
    suffix = suffix_of(os.fspath(location))
    return next((name for name in FORMATS if SUFFIXES[name].lower() == suffix), None)


def render(transcript: Transcript, format: str) -> str:
    """The whole text for one input, ending in a newline. Without words, ``ctm`` and ``srt`` are empty."""
    if format not in _RENDERERS:
        raise InputError(f"unknown format {format!r}; choose from {', '.join(FORMATS)}")
    return (table_lines([COLUMNS]) if format == "tsv" else "") + _RENDERERS[format](transcript)


def render_all(transcripts: Iterable[Transcript], format: str) -> Iterator[str]:
    """The pieces of one file for many inputs."""
    renderer = Renderer(format)
    yield from map(renderer.add, transcripts)
    yield renderer.finish()


class Renderer:
    """Makes the text of one file for many inputs, each piece as soon as it is known."""

    def __init__(self, format: str) -> None:
        self._format = format
        self._started = False
        self._unsorted: list[str] = []  # CTM or STM lines of segments, which go out by time
        self._spans: list[Transcript] = []  # of the one recording of an ELAN file

    def add(self, transcript: Transcript) -> str:
        if self._format == "eaf":
            self._spans.append(transcript)
            return ""
        text = _RENDERERS[self._format](transcript) if self._started else render(transcript, self._format)
        self._started = True
        if self._format in _START_FIELD and transcript.recording is not None:
            self._unsorted += text.splitlines(keepends=True)
            return ""
        return text

    def finish(self) -> str:
        """The text that had to wait for the last input."""
        if self._unsorted:
            return "".join(sorted_by_time(self._unsorted, _START_FIELD[self._format]))
        return render_elan(*self._spans) if self._spans else ""
