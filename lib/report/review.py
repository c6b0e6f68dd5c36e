"""The page on which a person checks and corrects drafts."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from soundalike.files.spreadsheets import AT_RISK
from soundalike.report.rendering import render
from soundalike.text.written import punctuated
from soundalike.transcripts.breaks import Token, text_of, tokens_of
from soundalike.transcripts.drafts import COLUMNS, Draft, cells_of
from soundalike.transcripts.transcript import Transcript

DOUBTFUL = 0.8  # the confidence below which a word is marked
WEAK = 0.5  # and below which it is marked strongly


class Source(NamedTuple):
    """A stored word that was matched."""

    spelling: str
    utterance: str
    speaker: str | None
    sound: str | None  # a data URL


class Doubt(NamedTuple):
    """What helps to decide on a word."""

    alternatives: Sequence[tuple[str, float]] = ()  # "" is no word at all
    sources: Sequence[Source] = ()


class Reviewed(NamedTuple):
    transcript: Transcript
    draft: Draft
    checksum: str  # of the audio file
    sound: str  # a data URL
    doubts: Sequence[Doubt]  # for each of the transcript's words


def review_page(
    segments: Sequence[Reviewed], *, title: str, table: str | None, failed: Sequence[Transcript]
) -> str:
    """One self-contained HTML page. ``table`` is the name of the file that it saves; with none, it saves to a server."""
    sounds: dict[str, int] = {}

    def number(sound: str) -> int:
        return sounds.setdefault(sound, len(sounds))

    data = {
        "segments": [_segment(one, number) for one in segments],
        "columns": COLUMNS,
        "atRisk": AT_RISK.pattern,
        "table": table,
        "limits": {"doubtful": DOUBTFUL, "weak": WEAK},
    }
    seconds = sum(one.draft.end - one.draft.start for one in segments)
    return render("review.html", title=title, data=data, sounds=sounds, seconds=seconds, failed=failed)


def _segment(one: Reviewed, number: Callable[[str], int]) -> dict[str, Any]:
    """The browser keeps corrections under ``key``, so they are still there in a page that is made again."""
    transcript, draft = one.transcript, one.draft
    identity = (one.checksum, draft.id, draft.start, draft.end, transcript.audio_channel)
    return {
        "key": hashlib.sha256(ascii(identity).encode()).hexdigest()[:20],
        "id": draft.id,
        "speaker": transcript.speaker,
        "start": draft.start,
        "end": draft.end,
        "confidence": round(draft.confidence, 3),
        "cells": cells_of(transcript, draft),
        "sound": number(one.sound),
        "text": draft.written,
        "doubts": list(_doubts(one, number)),
    }


def _doubts(one: Reviewed, number: Callable[[str], int]) -> Iterator[dict[str, Any]]:
    """The doubtful words, each with its offsets in the text in UTF-16 units, as JavaScript counts."""
    words, first = one.draft.words, one.draft.first
    for n, token in enumerate(tokens := tokens_of(words)):
        if (confidence := min(words[n].confidence for n in token.words)) >= DOUBTFUL:
            continue
        _, word, after = punctuated(token.text)
        word, after = (word, after) if word else (token.text, "")
        end = _utf16_length(text_of(tokens[: n + 1])) - _utf16_length(after)
        sources = [source for n in token.words for source in one.doubts[first + n].sources]
        yield {
            "from": end - _utf16_length(word),
            "to": end,
            "start": token.start,
            "end": token.end,
            "confidence": confidence,
            "alternatives": _alternatives(one, token, word),
            "sources": [s._asdict() | {"sound": s.sound and number(s.sound)} for s in sources],
        }


def _alternatives(one: Reviewed, token: Token, written: str) -> list[tuple[str, float]]:
    """What could be written in the token's place, likeliest first."""
    found: dict[str, float] = {}
    for place in token.words:
        for other, share in one.doubts[one.draft.first + place].alternatives:
            words = (other if n == place else one.draft.words[n].word for n in token.words)
            text = " ".join(filter(None, words))
            if written.istitle() and len(written) > 1 and text.islower():
                text = text[0].upper() + text[1:]
            found.setdefault(text, round(share, 3))
    return sorted((pair for pair in found.items() if pair[0] != written), key=lambda pair: -pair[1])


def _utf16_length(text: str) -> int:
    return len(text.encode("utf-16-le", "replace")) // 2
