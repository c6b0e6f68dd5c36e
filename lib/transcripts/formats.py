"""Write a transcript in the formats that other tools read."""

from collections.abc import Callable, Iterable, Iterator

from soundalike.errors import InputError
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
SUFFIXES = {name: f".{name}" for name in FORMATS} | {
    "text": ".txt",
    "written": ".txt",
    "textgrid": ".TextGrid",
}
ONE_FILE_PER_INPUT = frozenset({"srt", "vtt", "textgrid", "eaf"})  # the others can be joined end to end
WITH_PHONES = frozenset({"textgrid", "eaf"})
_START_FIELD = {"ctm": 2, "stm": 3}
_HEADERS = {"tsv": table_lines([COLUMNS])}


def render(transcript: Transcript, format: str) -> str:
    """The whole text for one input, ending in a newline. Without words, ``ctm`` and ``srt`` are empty."""
    if format not in _RENDERERS:
        raise InputError(f"unknown format {format!r}; choose from {', '.join(FORMATS)}")
    return _HEADERS.get(format, "") + _RENDERERS[format](transcript)


def render_all(transcripts: Iterable[Transcript], format: str) -> Iterator[str]:
    """The pieces of one file for many inputs, each as soon as it is known.

    They come in the inputs' order, but segments in ``ctm`` and ``stm`` wait to be sorted.
    """
    held, spans = list[str](), list[Transcript]()
    for n, transcript in enumerate(transcripts):
        if format == "eaf":  # they are spans of one recording
            spans.append(transcript)
            continue
        text = _RENDERERS[format](transcript) if n else render(transcript, format)
        if format in _START_FIELD and transcript.recording is not None:
            held += text.splitlines(keepends=True)
        else:
            yield text
    if spans:
        yield render_elan(*spans)
    if held:
        yield from sorted_by_time(held, _START_FIELD[format])
