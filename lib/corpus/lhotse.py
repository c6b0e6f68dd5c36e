"""lhotse manifests: cuts, or supervisions with the recordings manifest beside them."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from soundalike.corpus.audio_paths import AudioPaths, with_parents
from soundalike.corpus.columns import header_merit
from soundalike.corpus.decoder_calls import read_decoder_call
from soundalike.corpus.fields import parse_gender, parse_seconds, span_problem
from soundalike.corpus.records import Record, as_text, read_records
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.files.locations import is_file, is_url, join, name_of, parent


def manifest_kind(records: Sequence[Record]) -> str | None:
    """``cuts``, ``supervisions`` or ``recordings``; None for a table that is not lhotse's."""
    keys = records[0].values.keys() if records else set()
    if "tracks" in keys or {"supervisions", "duration"} <= keys:
        return "cuts"
    if {"sources", "sampling_rate"} <= keys:
        return "recordings"
    if {"recording_id", "start", "duration"} <= keys and not header_merit(keys):
        return "supervisions"
    return None


def read_lhotse(location: str, records: Sequence[Record], warn: Callable[[str], None]) -> list[Utterance]:
    """An utterance for each supervision, in order; for each cut or recording where there are none."""
    folder = parent(location)
    paths = AudioPaths(with_parents(folder) + ([] if is_url(folder) else [os.getcwd()]))
    kind = manifest_kind(records)
    if kind == "cuts":
        utterances = [utterance for record in records for utterance in _read_cut(record, paths, warn)]
    elif kind == "supervisions":
        if not (recordings := _partner(location, "supervisions", "recordings")):
            raise InputError(f"{location}: lhotse supervisions need their recordings manifest beside them")
        utterances = list(_read_supervisions(records, read_records(recordings), paths, warn))
    elif supervisions := _partner(location, "recordings", "supervisions"):
        utterances = list(_read_supervisions(read_records(supervisions), records, paths, warn))
    else:
        utterances = [_read_recording(record, paths) for record in records]
    for utterance in utterances:
        if problem := span_problem(utterance.start, utterance.end):
            warn(f"{location}: left out {utterance.id}: {problem}")
    return [utterance for utterance in utterances if not span_problem(utterance.start, utterance.end)]


def _partner(location: str, own: str, other: str) -> str | None:
    partner = join(parent(location), name_of(location).replace(own, other))
    return partner if own in name_of(location) and is_file(partner) else None


@contextmanager
def _expecting_fields(where: str) -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise InputError(f"{where}: the lhotse manifest lacks the field {error}") from error
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{where}: a field of the lhotse manifest has the wrong form ({error})") from error


def _read_recording(record: Record, paths: AudioPaths) -> Utterance:
    with _expecting_fields(record.where):
        return Utterance(as_text(record.values["id"]), _source(record.values, [], paths, record.where)[0])


def _read_cut(record: Record, paths: AudioPaths, warn: Callable[[str], None]) -> list[Utterance]:
    where, cut = record
    if "recording" not in cut:
        raise InputError(f"{where}: a mixed, padding or features-only cut has no audio file; use plain cuts")
    with _expecting_fields(where):
        whole = {"id": cut["id"], "start": 0, "duration": cut["duration"], "channel": cut.get("channel")}
        offset = parse_seconds(as_text(cut["start"]), where)
        return [
            _utterance(_on_channels(part, cut.get("channel")), cut["recording"], offset, paths, where, warn)
            for part in cut["supervisions"] or [whole]
        ]


def _on_channels(supervision: dict[str, Any], of_cut: Any) -> dict[str, Any]:
    """A cut has only its own channels, whichever others a supervision also covers."""
    own, covered = _listed(of_cut), _listed(supervision.get("channel"))
    return supervision | {"channel": [channel for channel in own if channel in covered] or own or covered}


def _listed(channels: Any) -> list[Any]:
    return channels if isinstance(channels, list) else [] if channels is None else [channels]


def _read_supervisions(
    supervisions: Sequence[Record],
    recordings: Sequence[Record],
    paths: AudioPaths,
    warn: Callable[[str], None],
) -> Iterator[Utterance]:
    by_id = {as_text(record.values.get("id")): record.values for record in recordings}
    for where, supervision in supervisions:
        with _expecting_fields(where):
            if (key := as_text(supervision["recording_id"])) in by_id:
                yield _utterance(supervision, by_id[key], 0.0, paths, where, warn)
            else:
                warn(f"{where}: left out: the recordings manifest lacks {key}")


def _utterance(
    supervision: dict[str, Any],
    recording: dict[str, Any],
    offset: float,
    paths: AudioPaths,
    where: str,
    warn: Callable[[str], None],
) -> Utterance:
    channels = _listed(supervision.get("channel"))
    audio, channel = _source(recording, channels, paths, where)
    if sum(any(one in source["channels"] for one in channels) for source in recording["sources"]) > 1:
        warn(f"{where}: channels {channels} are in several files, and only {audio} is read")
    start = offset + parse_seconds(as_text(supervision["start"]), where)
    columns = {"language": supervision.get("language"), **(supervision.get("custom") or {})}
    return Utterance(
        id=as_text(supervision["id"]),
        audio=audio,
        text=as_text(supervision.get("text")) or None,
        speaker=as_text(supervision.get("speaker")) or None,
        gender=parse_gender(as_text(supervision.get("gender"))),
        start=round(start, 9),
        end=round(start + parse_seconds(as_text(supervision["duration"]), where), 9),
        channel=channel,
        columns={as_text(name): as_text(value) for name, value in columns.items() if as_text(value)},
        recording=as_text(recording.get("id")) or None,
        channel_name=str(channels[0] + 1) if len(channels) == 1 else None,
    )


def _source(
    recording: dict[str, Any], channels: list[Any], paths: AudioPaths, where: str
) -> tuple[str, int | None]:
    """The file that holds the wanted channels, and which of its channels that is if just one of several."""
    if any(transform["name"] != "Resample" for transform in recording.get("transforms") or ()):
        raise InputError(
            f"{where}: the recording has transforms, such as a change of speed; use the original"
        )
    sources = [source for source in recording["sources"] if not channels or channels[0] in source["channels"]]
    if not sources:
        raise InputError(f"{where}: the recording has no source for channel {channels[0]}")
    source = sources[0]
    written, channel = as_text(source["source"]), None
    if source["type"] == "command":
        written, channel = read_decoder_call(written.removesuffix("|"), where)
    elif source["type"] not in ("file", "url"):
        raise InputError(f"{where}: audio of type {source['type']!r} is not read; write it to files")
    if channel is None and len(channels) == 1 and len(source["channels"]) > 1:
        channel = source["channels"].index(channels[0])
    return paths.locate(written, where), channel
