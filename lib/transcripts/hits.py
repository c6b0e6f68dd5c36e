"""What a search gives back, and its formats. Times are seconds from the start of the audio file."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

from soundalike.corpus.ids import id_of_span, numbered_repeats
from soundalike.corpus.utterance import Utterance
from soundalike.files.spreadsheets import guarded
from soundalike.transcripts.drafts import table_lines
from soundalike.transcripts.transcript import Transcript, Word


@dataclass(frozen=True, slots=True)
class Hit:
    """One place where a query may have been said."""

    query: str
    id: str  # of the recording or utterance, as it was indexed
    audio: str
    start: float
    end: float
    score: float  # up to about 1; comparable between queries
    speaker: str | None = None
    gender: str | None = None
    channel: int | None = None  # counted from 0; None is a mix


def render_hits(hits: Sequence[Hit], format: str) -> str:
    """As jsonl, as tsv, or as text for a person."""
    if format == "jsonl":
        rows = (
            {name: value for name in Hit.__slots__ if (value := getattr(hit, name)) is not None}
            for hit in hits
        )
        return "".join(
            json.dumps(row, ensure_ascii=False).encode(errors="backslashreplace").decode() + "\n"
            for row in rows
        )
    if format == "tsv":
        header = "id", "audio", "start", "end", "text", "score", "speaker", "gender", "channel"
        return table_lines([header, *map(_cells, spans_of(hits), hits)])
    lines = (f"{hit.query}  {hit.score:.2f}  {hit.id}  {hit.start:.2f} to {hit.end:.2f} s" for hit in hits)
    return "".join("".join(filter(str.isprintable, line)) + "\n" for line in lines)


def spans_of(hits: Sequence[Hit]) -> list[Utterance]:
    """Each as a row of a corpus, whose text is its query."""
    return numbered_repeats(
        Utterance(
            id_of_span(hit.id, hit.start),
            hit.audio,
            hit.query,
            hit.speaker,
            hit.gender,
            hit.start,
            hit.end,
            hit.channel,
            recording=hit.id,
        )
        for hit in hits
    )


def as_transcript(span: Utterance, hit: Hit) -> Transcript:
    word = Word(hit.query, hit.start, hit.end, 1.0, written=f"{hit.query} ({hit.score:.2f})")
    return Transcript.of(span, (word,), hit.end - hit.start)


def _cells(span: Utterance, hit: Hit) -> list[str]:
    texts = guarded(hit.query), f"{hit.score:.2f}", guarded(hit.speaker or ""), hit.gender or ""
    return [
        guarded(span.id),
        hit.audio,
        f"{hit.start:.2f}",
        f"{hit.end:.2f}",
        *texts,
        "" if hit.channel is None else str(hit.channel),
    ]
