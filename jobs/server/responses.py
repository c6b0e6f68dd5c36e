"""A transcript in each of the response formats of OpenAI's transcription API."""

import math
import re
import zlib
from collections.abc import Collection
from typing import Any, Literal

from starlette.responses import JSONResponse, PlainTextResponse, Response

from soundalike.languages.codes import language_name
from soundalike.text.written import punctuated
from soundalike.transcripts.breaks import tokens_of
from soundalike.transcripts.transcript import Cue, Transcript

Format = Literal["json", "text", "srt", "vtt", "verbose_json"]
_LONGEST_PHRASE = 6  # words


def transcription(transcript: Transcript, format: Format, granularities: Collection[str]) -> Response:
    if format in ("text", "srt", "vtt"):
        return PlainTextResponse(transcript.render("written" if format == "text" else format))
    body: dict[str, Any] = {
        "text": transcript.written,
        "usage": {"type": "duration", "seconds": math.ceil(transcript.duration)},
    }
    if format == "verbose_json":
        language = language_name(transcript.language).lower() if transcript.language else "unknown"
        body |= {"task": "transcribe", "language": language, "duration": round(transcript.duration, 3)}
        body["segments"] = [_segment(n, cue, transcript) for n, cue in enumerate(transcript.cues)]
        if "word" in granularities:
            tokens = tokens_of(transcript.words)
            body["words"] = [
                {"word": punctuated(one.text)[1] or one.text, "start": one.start, "end": one.end}
                for one in tokens
            ]
    return JSONResponse(body)


def prompt_words(prompt: str) -> list[str]:
    """A prompt is a list of terms, or running text. Of that, only the words with a capital or a digit are favoured."""
    parts = [" ".join(part.split()) for part in re.split(r"[,;:\n\u3001\uff0c]|[.!?](?:\s|$)", prompt)]
    phrases = [part for part in parts if part.count(" ") < _LONGEST_PHRASE]
    running = (
        word
        for part in parts
        if " " in part
        for word in part.split()[1:]
        if word != word.lower() or not word.isalpha()
    )
    return [one for one in dict.fromkeys([*phrases, *running]) if any(map(str.isalpha, one))]


def _segment(number: int, cue: Cue, transcript: Transcript) -> dict[str, Any]:
    """There are no tokens of Whisper's to give. A word's confidence stands for their probability."""
    text = " " + " ".join(cue.lines)
    chances = [
        max(word.confidence, 1e-3) for word in transcript.words if cue.start <= word.start < cue.end
    ] or [1.0]
    return {
        "id": number,
        "seek": 0,
        "start": round(cue.start, 3),
        "end": round(cue.end, 3),
        "text": text,
        "tokens": [],
        "temperature": 0.0,
        "avg_logprob": sum(map(math.log, chances)) / len(chances),
        "compression_ratio": len(text.encode()) / len(zlib.compress(text.encode())),
        "no_speech_prob": 0.0,
    }
