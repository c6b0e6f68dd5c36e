"""The formats of NIST's scoring tools, whose fields are split at white space."""

import re

from soundalike.transcripts.transcript import Transcript


def render_ctm(transcript: Transcript) -> str:
    """A line for each word: id, channel, start, duration, word, confidence."""
    name = re.sub(r"^;;", "__", _field(transcript.id))  # or the line would be a comment
    return "".join(
        f"{name} 1 {word.start:.3f} {word.end - word.start:.3f} {_field(word.word)} {word.confidence:.4f}\n"
        for word in transcript.words
    )


def render_trn(transcript: Transcript) -> str:
    """The words, then the id in brackets."""
    name = re.sub(r"[()]", "_", _field(transcript.id))
    return " ".join([*transcript.text.split(), f"({name})"]) + "\n"


def _field(text: str) -> str:
    return "_".join(text.split()) or "_"
