"""A table with a row for each utterance, as people, Common Voice, NeMo and Hugging Face write it."""

import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from soundalike.corpus.audio_paths import AudioPaths, with_audio_folders
from soundalike.corpus.columns import NO_AUDIO_COLUMN, assign_roles
from soundalike.corpus.fields import parse_channel, parse_gender, parse_seconds, span_problem
from soundalike.corpus.ids import FileIds, id_of_span
from soundalike.corpus.records import Record, as_text
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.files.locations import is_url, parent, stem_of
from soundalike.files.spreadsheets import unguarded
from soundalike.spool import Spool, spooled

_TIMES = ("start", "end", "duration", "start_ms", "end_ms")
_TEXTS = ("id", "text", "speaker")
_NO_VALUE = frozenset({"", "na", "n/a", "nan", "null", "none", "-", "#n/a"})  # in a column of times
_EITHER_COMMA = re.compile(r"[1-9]\d{0,2},\d{3}")


def read_tables(
    tables: Iterable[tuple[str, Sequence[Record]]], warn: Callable[[str], None]
) -> Sequence[Utterance]:
    """The utterances of one corpus's tables, each a location and its records, in their order."""
    return _with_ids(
        Spool(one for location, records in tables for one in _read_table(location, records, warn))
    )


def _read_table(location: str, records: Sequence[Record], warn: Callable[[str], None]) -> Iterator[Utterance]:
    if not records:
        return
    roles_by_headers = {
        headers: assign_roles(headers, location) for headers in {tuple(record.values) for record in records}
    }
    if not any("audio" in roles for roles in roles_by_headers.values()):
        raise InputError(
            f"{location}: {NO_AUDIO_COLUMN}; it has {', '.join(map(as_text, records[0].values))[:200]}"
        )
    rows = Spool(_Row(record, roles_by_headers[tuple(record.values)]) for record in records)
    decimal_mark = _decimal_mark(row.fields.get(role, "") for row in rows for role in _TIMES)
    paths = AudioPaths(_audio_folders(location))
    has_starts = any(row.fields.get("start") or row.fields.get("start_ms") for row in rows)

    for row in rows:
        if not row.fields.get("audio"):
            warn(f"{row.where}: left out: it names no audio file")
            continue
        start, end = row.span(decimal_mark)
        if problem := span_problem(start, end):
            warn(f"{row.where}: left out: {problem}")
            continue
        if start is None and end is not None and has_starts and not row.is_nemo:
            warn(f"{row.where}: has an end but no start, so it is read from the start of the file")
        yield row.utterance(paths, start, end)


class _Row:
    """A record's values by role, and those that have no role."""

    def __init__(self, record: Record, roles: dict[str, str]) -> None:
        self.where = record.where
        self.columns = {as_text(header): as_text(value) for header, value in record.values.items()}
        self.fields = {role: self.columns.pop(as_text(header), "") for role, header in roles.items()}
        if isinstance(audio := record.values.get(roles.get("audio", "")), dict):
            self.fields["audio"] = as_text(audio.get("path"))
        self.fields |= {role: unguarded(self.fields[role]) for role in _TEXTS if role in self.fields}
        stem = stem_of(self.fields.get("audio", ""))
        if (
            "confidence" in self.columns
            and re.fullmatch("[0-9]{1,11}", stem)
            and self.fields.get("id") == str(int(stem))
        ):
            self.fields["id"] = stem  # a draft, from which a spreadsheet has dropped the leading zeros
        self.is_nemo = roles.get("audio") == "audio_filepath"
        if "duration" in roles and "start" not in roles:
            # NeMo reads that much of the file. Other tables only describe it, often roughly.
            self.columns[as_text(roles["duration"])] = self.fields["duration"]
            if not self.is_nemo:
                del self.fields["duration"]
        if self.fields.get("gender") and parse_gender(self.fields["gender"]) is None:
            self.columns["gender_as_written"] = self.fields.pop("gender")
        if self.fields.get("channel") and parse_channel(self.fields["channel"]) is None:
            self.columns[as_text(roles["channel"])] = self.fields.pop("channel")  # such as "telephone"

    def span(self, decimal_mark: str | None) -> tuple[float | None, float | None]:
        times = {
            role: _parse_time(unicodedata.normalize("NFKC", value), decimal_mark, self.where)
            for role in _TIMES
            if (value := self.fields.get(role, "")).lower() not in _NO_VALUE
        }
        for role in ("start", "end"):
            if f"{role}_ms" in times:
                times.setdefault(role, times[f"{role}_ms"] / 1000)
        if "start" in times and "duration" in times:
            times.setdefault("end", round(times["start"] + times["duration"], 9))
        elif self.is_nemo and times.get("duration", 0) > 0:
            times.setdefault("end", times["duration"])
        return times.get("start"), None if times.get("end") == -1 else times.get("end")

    def utterance(self, paths: AudioPaths, start: float | None, end: float | None) -> Utterance:
        return Utterance(
            id=self.fields.get("id", ""),
            audio=paths.locate(self.fields["audio"], self.where),
            text=" ".join(self.fields.get("text", "").split()) or None,
            speaker=self.fields.get("speaker") or None,
            gender=parse_gender(self.fields.get("gender")),
            start=start,
            end=end,
            channel=parse_channel(self.fields.get("channel", "")),
            columns={header: value for header, value in self.columns.items() if value},
        )


def _audio_folders(location: str) -> list[str]:
    folder = parent(location)
    folders = with_audio_folders(folder)
    return folders if is_url(folder) else [*folders, parent(folder), os.getcwd()]


def _decimal_mark(times: Iterable[str]) -> str | None:
    """The mark that the table's times show to be decimal; None if each could also group thousands."""
    for time in times:
        marks = re.findall("[.,]", time)
        if marks and ":" not in time and not _EITHER_COMMA.fullmatch(time.replace(".", ",")):
            return marks[-1] if marks.count(marks[-1]) == 1 else {".": ",", ",": "."}[marks[-1]]
    return None


def _parse_time(value: str, decimal_mark: str | None, where: str) -> float:
    if ":" in value:
        return parse_seconds(value, where)
    if decimal_mark is None and _EITHER_COMMA.fullmatch(value):
        raise InputError(
            f"{where}: the comma in {value!r} may mark decimals or thousands; write it with a point"
        )
    value = re.sub(r"[\s']|s$", "", value)
    grouping = "." if decimal_mark == "," else ","
    if re.fullmatch(rf"[1-9]\d{{0,2}}(\{grouping}\d{{3}})+([.,]\d+)?", value):
        value = value.replace(grouping, "")
    return parse_seconds(value.replace(",", "."), where)


def _with_ids(utterances: Sequence[Utterance]) -> Sequence[Utterance]:
    """Name the rows that have no id after their file, and after their start if they are spans."""
    ids = FileIds(utterance.audio for utterance in utterances if not utterance.id)
    segmented = any(utterance.start is not None for utterance in utterances)
    recordings = FileIds(utterance.audio for utterance in (utterances if segmented else ()))

    def named(utterance: Utterance) -> Utterance:
        recording = recordings[utterance.audio] if segmented else None
        if recording:
            recording = utterance.columns.get("recording_id", recording)
        if utterance.id:
            return replace(utterance, recording=recording) if recording else utterance
        name = ids[utterance.audio]
        if utterance.channel is not None:
            name, recording = f"{name}-{utterance.channel}", recording or name
        name = name if utterance.start is None else id_of_span(name, utterance.start)
        return replace(utterance, id=name, recording=recording)

    return spooled(map(named, utterances))
