"""An ELAN file for one recording: for each speaker, a tier of text with tiers of words and phones under it."""

import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from mimetypes import guess_type
from pathlib import Path, PurePath
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from soundalike.files.locations import is_url
from soundalike.transcripts.transcript import Transcript, Word, written_text

Annotation = tuple[int, int, str]  # milliseconds

_LEVELS = ("text", "words", "phones")
_PAUSE, _LONG, _SHORT_PAUSE = 0.5, 10.0, 0.1  # seconds: a long phrase ends at a short pause
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_SCHEMA = {
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:noNamespaceSchemaLocation": "http://www.mpi.nl/tools/elan/EAFv2.8.xsd",
}


def render_elan(*transcripts: Transcript) -> str:
    """They are of one audio file, whole or in spans."""
    date = datetime.now(UTC).strftime("%Y-%m-%dT00:00:00Z")
    root = Element(
        "ANNOTATION_DOCUMENT", _SCHEMA, AUTHOR="soundalike", DATE=date, FORMAT="2.8", VERSION="2.8"
    )
    header, audio = SubElement(root, "HEADER", MEDIA_FILE="", TIME_UNITS="milliseconds"), transcripts[0].audio
    link = audio if is_url(audio) else file_link(Path(audio).absolute())
    kind = "audio/x-wav" if audio.lower().endswith(".wav") else guess_type(audio)[0] or "audio/*"
    SubElement(header, "MEDIA_DESCRIPTOR", MEDIA_URL=link, MIME_TYPE=kind)
    order, times = SubElement(root, "TIME_ORDER"), list[tuple[int, str]]()
    for suffix, speaker, levels in _tiers(transcripts):
        for n, level in enumerate(_LEVELS):
            if n and not levels[n]:
                break
            about = {"PARTICIPANT": speaker, "PARENT_REF": n and _LEVELS[n - 1] + suffix}
            given = {name: value for name, value in about.items() if value}
            tier = SubElement(root, "TIER", given, LINGUISTIC_TYPE_REF=level, TIER_ID=level + suffix)
            for start, end, text in levels[n]:
                first, last = f"ts{len(times) + 1}", f"ts{len(times) + 2}"
                times += [(start, first), (end, last)]
                ids = {
                    "ANNOTATION_ID": f"a{len(times) // 2}",
                    "TIME_SLOT_REF1": first,
                    "TIME_SLOT_REF2": last,
                }
                annotation = SubElement(SubElement(tier, "ANNOTATION"), "ALIGNABLE_ANNOTATION", ids)
                SubElement(annotation, "ANNOTATION_VALUE").text = text
    SubElement(header, "PROPERTY", NAME="lastUsedAnnotationId").text = str(len(times) // 2)
    for time, name in sorted(times, key=lambda slot: slot[0]):
        SubElement(order, "TIME_SLOT", TIME_SLOT_ID=name, TIME_VALUE=str(time))
    for n, level in enumerate(_LEVELS):
        inside = {"CONSTRAINTS": "Included_In"} if n else {}
        SubElement(root, "LINGUISTIC_TYPE", inside, LINGUISTIC_TYPE_ID=level, TIME_ALIGNABLE="true")
    SubElement(
        root, "CONSTRAINT", DESCRIPTION="Within the parent's time, with gaps", STEREOTYPE="Included_In"
    )
    indent(root, "    ")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{_NOT_XML.sub("", tostring(root, "unicode"))}\n'


def _tiers(transcripts: Sequence[Transcript]) -> Iterator[tuple[str, str | None, list[list[Annotation]]]]:
    """The end of their names, their speaker, and the annotations of each level. Spans that overlap get more tiers."""
    rows: dict[str | None, list[list[list[Annotation]]]] = {}
    for transcript in sorted(transcripts, key=lambda one: one.start):
        own, annotations = rows.setdefault(transcript.speaker, []), _annotations(transcript)
        start = annotations[0][0][0] if annotations[0] else float("inf")
        if (row := next((row for row in own if not row[0] or row[0][-1][1] <= start), None)) is None:
            own.append(row := [list[Annotation]() for _ in _LEVELS])
        for level, more in zip(row, annotations, strict=True):
            level += more
    for speaker, own in rows.items():
        for n, row in enumerate(own):
            yield f"-{n + 1}" * bool(n) + f"@{speaker}" * bool(speaker), speaker, row


def _annotations(transcript: Transcript) -> list[list[Annotation]]:
    """A span that the user drew stays as it is, even with no words. A whole recording is cut at its pauses."""
    texts, words, phones = list[Annotation](), list[Annotation](), list[Annotation]()
    drawn = transcript.recording is not None
    for phrase in [transcript.words] if drawn else _phrases(transcript.words):
        span = (
            (transcript.start, transcript.start + transcript.duration)
            if drawn
            else (phrase[0].start, phrase[-1].end)
        )
        start = max(round(span[0] * 1000), texts[-1][1] if texts else 0)
        texts.append((start, max(round(span[1] * 1000), start + max(1, len(phrase))), written_text(phrase)))
        for word in phrase:
            if _add_within(words, texts[-1], word.start, word.end, word.word):
                for phone in word.phones:
                    _add_within(phones, words[-1], phone.start, phone.end, phone.phone)
    return [texts, words, phones]


def _add_within(tier: list[Annotation], parent: Annotation, start: float, end: float, text: str) -> bool:
    first = max(round(start * 1000), parent[0], tier[-1][1] if tier else 0)
    if fits := first < parent[1]:
        tier.append((first, min(max(round(end * 1000), first + 1), parent[1]), text))
    return fits


def _phrases(words: Sequence[Word]) -> list[list[Word]]:
    phrases: list[list[Word]] = []
    for word in words:
        last = phrases[-1] if phrases else []
        pause = _SHORT_PAUSE if last and word.end - last[0].start > _LONG else _PAUSE
        if not last or (word.written and word.start - last[-1].end >= pause):
            phrases.append([])
        phrases[-1].append(word)
    return phrases


def file_link(path: PurePath) -> str:
    """As ELAN writes it: not escaped, and with three slashes before a drive, since two begin a network share."""
    return (
        f"file:{path.as_posix()}" if path.drive.startswith("\\") else f"file:///{path.as_posix().lstrip('/')}"
    )
