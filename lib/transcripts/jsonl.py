"""A transcript as one line of JSON, and back."""

import json
import re
from dataclasses import asdict
from typing import Any

from soundalike.errors import InputError
from soundalike.transcripts.transcript import Exemplar, Phone, Transcript, Unspoken, Word

# Some readers split lines at the first three, and UTF-8 cannot hold the rest, which stand for bytes in names.
_UNSAFE = re.compile("[\x85\u2028\u2029\ud800-\udfff]")


def render_jsonl(transcript: Transcript) -> str:
    fields: dict[str, Any] = {
        "id": transcript.id,
        "audio": transcript.audio,
        "text": transcript.text,
        "words": [
            {
                "word": word.word,
                **_times(word),
                "confidence": round(float(word.confidence), 4),
                "exemplars": [
                    {"utterance": exemplar.utterance, "speaker": exemplar.speaker, **_times(exemplar)}
                    for exemplar in word.exemplars
                ],
                "written": word.written,
                **({} if word.spaced else {"spaced": False}),
                **({"phones": [{"phone": p.phone, **_times(p)} for p in word.phones]} if word.phones else {}),
                **({"pretrained": True} if word.pretrained else {}),
                **({"new": True} if word.new else {}),
            }
            for word in transcript.words
        ],
        "written": transcript.written,
    }
    if transcript.unspoken:
        fields["unspoken"] = list(map(asdict, transcript.unspoken))
    if transcript.unwritten:
        fields["unwritten"] = [{"start": start, "end": end} for start, end in transcript.unwritten]
    if transcript.error is not None:
        fields["error"] = transcript.error
    return _UNSAFE.sub(lambda char: f"\\u{ord(char[0]):04x}", json.dumps(fields, ensure_ascii=False)) + "\n"


def from_json(line: str) -> Transcript:
    """Read a ``jsonl`` line. It does not give the audio's duration, which stays 0."""
    try:
        fields = json.loads(line)
        words = tuple(_word(word) for word in fields["words"])
        error = _optional_text(fields.get("error"))
        unspoken = tuple(Unspoken(**one) for one in fields.get("unspoken", ()))
        unwritten = tuple((float(one["start"]), float(one["end"])) for one in fields.get("unwritten", ()))
        return Transcript(
            _text(fields["id"]),
            _text(fields["audio"]),
            words,
            error=error,
            unspoken=unspoken,
            unwritten=unwritten,
        )
    except KeyError as error:
        raise InputError(f"not a transcript: the field {error} is missing from {line[:80]!r}") from error
    except (AttributeError, OverflowError, RecursionError, TypeError, ValueError) as error:
        raise InputError(f"not a transcript: {line[:80]!r} ({error})") from error


def _times(span: Word | Exemplar | Phone) -> dict[str, float]:
    return {"start": round(float(span.start), 3), "end": round(float(span.end), 3)}


def _word(fields: dict[str, Any]) -> Word:
    exemplars = tuple(
        Exemplar(
            _text(one["utterance"]),
            _optional_text(one.get("speaker")),
            float(one["start"]),
            float(one["end"]),
        )
        for one in fields.get("exemplars", ())
    )
    start, end, confidence = (float(fields[name]) for name in ("start", "end", "confidence"))
    word, spaced = _text(fields["word"]), bool(fields.get("spaced", True))
    phones = tuple(
        Phone(_text(p["phone"]), float(p["start"]), float(p["end"])) for p in fields.get("phones", ())
    )
    written, pretrained = _text(fields.get("written", word)), bool(fields.get("pretrained"))
    return Word(
        word, start, end, confidence, exemplars, written, spaced, phones, pretrained, bool(fields.get("new"))
    )


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError(f"expected a string, not {type(value).__name__}")
    return value


def _optional_text(value: Any) -> str | None:
    return None if value is None else _text(value)
