"""A transcript as one line of JSON, and back."""

import json
import re
from dataclasses import asdict
from typing import Any

from soundalike.errors import InputError
from soundalike.transcripts.transcript import Exemplar, Phone, Transcript, Unspoken, Word

# Some readers split lines at the first three characters. Surrogates stand for the bytes of a file name that
# is not UTF-8, and cannot be encoded.
_UNSAFE = re.compile("[\x85\u2028\u2029\ud800-\udfff]")


def json_line(fields: dict[str, Any]) -> str:
    return _UNSAFE.sub(lambda char: f"\\u{ord(char[0]):04x}", json.dumps(fields, ensure_ascii=False)) + "\n"


def render_jsonl(transcript: Transcript) -> str:
    fields = {
        "id": transcript.id,
        "audio": transcript.audio,
        "text": transcript.text,
        "words": [_word_fields(word, transcript.language) for word in transcript.words],
        "written": transcript.written,
    }
    optional = _not_empty(
        language=transcript.language,
        unspoken=list(map(asdict, transcript.unspoken)),
        unwritten=[{"start": start, "end": end} for start, end in transcript.unwritten],
    )
    if transcript.error is not None:
        optional["error"] = transcript.error
    return json_line(fields | optional)


def from_json(line: str) -> Transcript:
    """Read a ``jsonl`` line. It does not give the audio's duration, which stays 0."""
    try:
        fields = json.loads(line)
        language = _optional_text(fields.get("language"))
        return Transcript(
            _text(fields["id"]),
            _text(fields["audio"]),
            tuple(_word(word, language) for word in fields["words"]),
            error=_optional_text(fields.get("error")),
            unspoken=tuple(Unspoken(**one) for one in fields.get("unspoken", ())),
            unwritten=tuple(map(_span, fields.get("unwritten", ()))),
            language=language,
        )
    except KeyError as error:
        raise InputError(f"not a transcript: the field {error} is missing from {line[:80]!r}") from error
    except (AttributeError, OverflowError, RecursionError, TypeError, ValueError) as error:
        raise InputError(f"not a transcript: {line[:80]!r} ({error})") from error


def _word_fields(word: Word, main_language: str | None) -> dict[str, Any]:
    exemplars = [{"utterance": e.utterance, "speaker": e.speaker, **_times(e)} for e in word.exemplars]
    confidence = round(float(word.confidence), 4)
    fields = {"word": word.word, **_times(word), "confidence": confidence, "exemplars": exemplars}
    fields["written"] = word.written
    if not word.spaced:
        fields["spaced"] = False
    return fields | _not_empty(
        phones=[{"phone": phone.phone, **_times(phone)} for phone in word.phones],
        pretrained=bool(word.pretrained),
        new=bool(word.new),
        language=None if word.language == main_language else word.language,
    )


def _word(fields: dict[str, Any], main_language: str | None) -> Word:
    return Word(
        _text(fields["word"]),
        *_span(fields),
        confidence=float(fields["confidence"]),
        exemplars=tuple(map(_exemplar, fields.get("exemplars", ()))),
        written=_text(fields.get("written", fields["word"])),
        spaced=bool(fields.get("spaced", True)),
        phones=tuple(Phone(_text(one["phone"]), *_span(one)) for one in fields.get("phones", ())),
        pretrained=bool(fields.get("pretrained")),
        new=bool(fields.get("new")),
        language=_optional_text(fields.get("language", main_language)),
    )


def _exemplar(fields: dict[str, Any]) -> Exemplar:
    return Exemplar(_text(fields["utterance"]), _optional_text(fields.get("speaker")), *_span(fields))


def _not_empty(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value}


def _times(span: Word | Exemplar | Phone) -> dict[str, float]:
    return {"start": round(float(span.start), 3), "end": round(float(span.end), 3)}


def _span(fields: dict[str, Any]) -> tuple[float, float]:
    return float(fields["start"]), float(fields["end"])


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError(f"expected a string, not {type(value).__name__}")
    return value


def _optional_text(value: Any) -> str | None:
    return None if value is None else _text(value)
