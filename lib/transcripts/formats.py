"""Write a transcript in the formats that other tools read."""

from collections.abc import Callable

from soundalike.errors import InputError
from soundalike.transcripts.jsonl import from_json, render_jsonl
from soundalike.transcripts.nist import render_ctm, render_trn
from soundalike.transcripts.subtitles import render_srt, render_vtt
from soundalike.transcripts.textgrid import render_textgrid
from soundalike.transcripts.transcript import Transcript

__all__ = ["FORMATS", "ONE_FILE_PER_INPUT", "SUFFIXES", "from_json", "render"]

_RENDERERS: dict[str, Callable[[Transcript], str]] = {
    "text": lambda transcript: " ".join(transcript.text.split()) + "\n",
    "jsonl": render_jsonl,
    "ctm": render_ctm,
    "trn": render_trn,
    "srt": render_srt,
    "vtt": render_vtt,
    "textgrid": render_textgrid,
}
FORMATS = tuple(_RENDERERS)
SUFFIXES = {name: f".{name}" for name in FORMATS} | {"text": ".txt", "textgrid": ".TextGrid"}
ONE_FILE_PER_INPUT = frozenset({"srt", "vtt", "textgrid"})  # the others can be joined end to end


def render(transcript: Transcript, format: str) -> str:
    """The whole text for one input, ending in a newline. Without words, ``ctm`` and ``srt`` are empty."""
    if format not in _RENDERERS:
        raise InputError(f"unknown format {format!r}; choose from {', '.join(FORMATS)}")
    return _RENDERERS[format](transcript)
