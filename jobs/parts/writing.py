"""A worker's share of a corpus: recognise some inputs, and write their rows as one part."""

import json
import re
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from soundalike import clock
from soundalike.corpus import parts
from soundalike.corpus.ids import id_of_span
from soundalike.corpus.segment import Failure, Segment, in_batches
from soundalike.corpus.utterance import Utterance
from soundalike.engine import Recognition, Speech
from soundalike.errors import InputError
from soundalike.files import locations
from soundalike.jobs.parts.report import CorpusReport
from soundalike.jobs.recogniser import Recogniser
from soundalike.jobs.steps.cutting import pieces_of
from soundalike.jobs.steps.probe import measured
from soundalike.jobs.steps.speech import speech_of
from soundalike.jobs.steps.transcripts import transcript_of
from soundalike.languages.stretches import stretches_of
from soundalike.storage.manifest import fingerprint

STAGING = f"{parts.JOB_FOLDER}/staging"
_BATCH_SECONDS = 30
FRAMES_WORK = 0.125  # what recognising kept frames costs, as a share of what their audio does
_HELD_SECONDS = 1800  # of audio in memory, whose languages are decided together


class Layout(NamedTuple):
    """What every part of one folder has."""

    folder: str
    columns: Sequence[str]  # the input's own
    keep_frames: bool
    min_confidence: float


def input_key(utterance: Utterance) -> str:
    """Sixteen hex digits by which a later run knows an input."""
    return fingerprint([utterance.audio, utterance.start, utterance.end, utterance.channel, utterance.track])[
        :16
    ]


def write_part(
    inputs: Sequence[Utterance], recogniser: Recogniser, layout: Layout
) -> tuple[None, tuple[str, list[str]]]:
    """Gives its name. It lies in the staging folder, from which only a living driver moves it."""
    started, warnings = clock.cpu_seconds(), list[str]()
    rows = list(_rows(inputs, recogniser, layout, warnings))
    return None, (stage(inputs, rows, layout, clock.cpu_seconds() - started), warnings)


def stage(
    inputs: Sequence[Utterance], rows: Sequence[dict[str, Any]], layout: Layout, cpu_seconds: float = 0.0
) -> str:
    kept = [row for row in rows if row["error"] or row["confidence"] >= layout.min_confidence]
    report = CorpusReport(len(inputs), len(kept), 0.0, cpu_seconds, len(rows) - len(kept))
    for row in rows:
        if row["error"]:
            report.failures[re.sub(r"[\d.]+ s\b", "N s", row["error"].removeprefix(row["audio"] + ": "))] += 1
            continue
        report.seconds += (seconds := row["end"] - row["start"])
        report.changed += bool(row["changed"])
        report.confidence[f"{min(int(10 * row['confidence']), 9) / 10}"] += 1
        report.languages.update({row["language"]: seconds} if row["language"] else {})
    keys, sink = list(map(input_key, inputs)), pa.BufferOutputStream()
    footer = {parts.FOOTER_KEY: json.dumps({"inputs": "".join(keys), "report": vars(report)})}
    schema = parts.schema_of(layout.columns, layout.keep_frames)
    with pq.ParquetWriter(sink, schema, compression="zstd") as writer:
        writer.write_table(pa.Table.from_pylist(kept, schema))
        writer.add_key_value_metadata(footer)
    name = f"part-{fingerprint(keys)[:24]}.parquet"
    locations.write_atomically(locations.join(layout.folder, STAGING, name), sink.getvalue().to_pybytes())
    return name


def failed_row(utterance: Utterance, cause: str, layout: Layout) -> dict[str, Any]:
    return _input_fields(utterance, layout) | {
        "id": utterance.id,
        "start": utterance.start,
        "end": utterance.end,
        "error": _text(cause),
    }


def _rows(
    inputs: Sequence[Utterance], recogniser: Recogniser, layout: Layout, warnings: list[str]
) -> Iterator[dict[str, Any]]:
    """An input that fails anywhere has one row, with the cause."""
    causes, pieces = dict[int, str](), list[_Piece]()
    for n, utterance in enumerate(inputs):
        whole = measured(utterance)
        own = whole if isinstance(whole, Failure) else pieces_of(whole, recogniser.setup.longest, warnings)
        if isinstance(own, Failure):
            causes[n] = own.cause
        else:
            pieces += [_Piece(n, piece, len(own) == 1) for piece in own]
    rows, tally = dict[int, list[dict[str, Any]]](), recogniser.tally()
    for block in in_batches(pieces, _HELD_SECONDS):
        read = []
        for piece in block:
            try:  # no feature cache: each segment is met once
                read.append(piece._replace(speech=speech_of(piece.segment, warnings)._replace(source=None)))
            except InputError as error:
                causes[piece.place] = str(error)
        owners = [(piece.segment.utterance.audio, piece.segment.utterance.speaker) for piece in read]
        languages = iter(stretches_of(tally, [recogniser.listen(piece.speech) for piece in read], owners))
        work = FRAMES_WORK if all(piece.segment.utterance.kept for piece in read) else 1
        for batch in in_batches(read, _BATCH_SECONDS / work):
            found = recogniser.recognise([piece.speech for piece in batch], [next(languages) for _ in batch])
            for piece, result in zip(batch, found, strict=True):
                rows.setdefault(piece.place, []).append(_row(inputs[piece.place], piece, result, layout))
    for n, utterance in enumerate(inputs):
        yield from [failed_row(utterance, causes[n], layout)] if n in causes else rows[n]


class _Piece(NamedTuple):
    place: int  # of its input
    segment: Segment
    whole: bool
    speech: Any = None

    @property
    def duration(self) -> float:
        return self.segment.duration


def _row(utterance: Utterance, piece: _Piece, result: Recognition, layout: Layout) -> dict[str, Any]:
    own, start = piece.segment.utterance, piece.segment.utterance.start or 0.0
    transcript = transcript_of(own, piece.duration, result.words)
    fields = ("word", "written", "start", "end", "confidence")
    return _input_fields(utterance, layout) | {
        "id": utterance.id if piece.whole else id_of_span(utterance.id, start),
        "start": start,
        "end": start + piece.duration,
        "text": transcript.text,
        "written": transcript.written,
        "language": transcript.language,
        "confidence": round(fmean([word.confidence for word in transcript.words] or [0]), 3),
        "words": [{name: getattr(word, name) for name in fields} for word in transcript.words],
        "error": None,
        "changed": own.kept[0].text != transcript.text if own.kept else None,
        "frames": _frames(piece.segment, piece.speech, result) if layout.keep_frames else None,
    }


def _frames(segment: Segment, speech: Speech, result: Recognition) -> dict[str, Any] | None:
    """None if any of it was recognised by an engine that cannot start from frames, or in several languages."""
    if speech.spans and not (result.encodings and len({word.language for word in result.words}) < 2):
        return None
    encodings = [
        {"start": one.start, "retry": one.retry, "rows": len(one.frames), "codes": one.frames.tobytes()}
        for one in result.encodings
    ]
    return {
        "checksum": segment.checksum,
        "spans": speech.spans,
        "possible": speech.possible,
        "encodings": encodings,
    }


def _input_fields(utterance: Utterance, layout: Layout) -> dict[str, Any]:
    others = {name: value for name, value in utterance.columns.items() if name not in layout.columns}
    return {
        **{parts.column_name(name): utterance.columns.get(name) for name in layout.columns},
        **{name: getattr(utterance, name) for name in ("speaker", "gender", "channel", "track")},
        "audio": _text(utterance.audio),
        "input": utterance.id,
        "reference": utterance.text,
        "metadata": json.dumps(others) if others else None,
    }


def _text(text: str) -> str:
    """A file's name need not be valid Unicode."""
    return text.encode(errors="backslashreplace").decode()
