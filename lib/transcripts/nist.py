"""The formats of NIST's scoring tools, whose fields are split at white space."""

import re
from collections.abc import Iterable

from soundalike.transcripts.transcript import Transcript

_UNSAFE = r"\s|^;(?=;)|%(?=[0-9A-F]{2})"  # a separator, a comment mark, and what would read as an escape


def render_ctm(transcript: Transcript) -> str:
    """A line for each word: recording, channel, start, duration, word, confidence."""
    track = _track(transcript)
    return "".join(
        f"{track} {word.start:.3f} {word.end - word.start:.3f} {'_'.join(word.word.split()) or '_'} "
        f"{word.confidence:.4f}\n"
        for word in transcript.words
    )


def render_stm(transcript: Transcript) -> str:
    """One line: recording, channel, speaker, start, end, words. An input that failed has none."""
    if transcript.error is not None:
        return ""
    speaker = _escaped(transcript.speaker or transcript.recording or transcript.id)
    end = max([transcript.start + transcript.duration, *(word.end for word in transcript.words)])
    words = transcript.text.split()
    labels = ["<>"] if transcript.text.startswith("<") else []  # or the first word would be read as labels
    return (
        " ".join([_track(transcript), speaker, f"{transcript.start:.3f} {end:.3f}", *labels, *words]) + "\n"
    )


def render_trn(transcript: Transcript) -> str:
    """The words, then the id in brackets."""
    return " ".join([*transcript.text.split(), f"({_escaped(transcript.id, _UNSAFE + '|[()]')})"]) + "\n"


def sorted_by_time(lines: Iterable[str], start_field: int) -> list[str]:
    """CTM or STM lines by recording, channel and start: the order that sclite needs."""
    return sorted(lines, key=lambda line: ((fields := line.split())[:2], float(fields[start_field])))


def _track(transcript: Transcript) -> str:
    return f"{_escaped(transcript.recording or transcript.id)} {_escaped(transcript.channel)}"


def _escaped(name: str, unsafe: str = _UNSAFE) -> str:
    """Percent-encoded where it must be, so that different names stay different."""
    return re.sub(unsafe, lambda char: "".join(f"%{byte:02X}" for byte in char[0].encode()), name) or "_"
