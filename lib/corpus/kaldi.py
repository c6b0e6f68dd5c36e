"""A Kaldi data folder: ``wav.scp``, and any of ``text``, ``segments``, ``utt2spk`` and ``spk2gender``."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

from soundalike.corpus.audio_paths import AudioPaths, with_parents
from soundalike.corpus.decoder_calls import read_decoder_call
from soundalike.corpus.fields import parse_channel, parse_gender, parse_seconds, span_problem
from soundalike.corpus.keyed_lines import read_keyed_lines
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.files.listing import list_folder
from soundalike.files.locations import is_file, join

_DERIVED = frozenset({"spk2utt", "utt2dur", "utt2num_frames", "utt2uniq"})  # say nothing new


def read_kaldi(folder: str, warn: Callable[[str], None]) -> list[Utterance]:
    """The utterances, sorted by id. Other ``utt2NAME`` and ``spk2NAME`` files become columns."""
    names = list_folder(folder)
    recordings = list(read_segments(folder))
    spans = (
        list(_read_segments(join(folder, "segments"), recordings, warn))
        if "segments" in names
        else recordings
    )
    texts = defaultdict(list)
    for line in read_keyed_lines(join(folder, "text")) if "text" in names else ():
        texts[line.key].append(line.value)
    maps = {
        name: _read_map(join(folder, name))
        for name in names
        if re.fullmatch(r"(utt|spk)2\w+", name) and name not in _DERIVED
    }
    speakers = maps.pop("utt2spk", {})

    spans_by_id = defaultdict(list)
    for span in spans:
        spans_by_id[span.id].append(span)
    if orphans := sorted(texts.keys() - spans_by_id.keys()):
        warn(f"{join(folder, 'text')}: left out {len(orphans)} ids with no audio: {', '.join(orphans[:10])}")

    utterances = []
    for key, repeats in sorted(spans_by_id.items()):
        speaker = speakers.get(key) or None
        columns = {
            name[4:]: values[owner]
            for name, values in maps.items()
            if (owner := key if name.startswith("utt") else speaker or key) in values
        }
        gender = parse_gender(columns.pop("gender", None))
        written = texts.get(key, [""])
        # An id that either file repeats stays repeated, for the caller to report.
        for index in range(max(len(repeats), len(written))):
            span, text = repeats[min(index, len(repeats) - 1)], written[min(index, len(written) - 1)]
            utterances.append(
                replace(span, text=text or None, speaker=speaker, gender=gender, columns=columns)
            )
    return utterances


def read_segments(folder: str) -> Iterator[Utterance]:
    """The entries of ``wav.scp``, with the names that ``reco2file_and_channel`` gives them for scoring."""
    sides = _read_map(listed) if is_file(listed := join(folder, "reco2file_and_channel")) else {}
    paths = AudioPaths(with_parents(folder))
    for key, value, where in read_keyed_lines(join(folder, "wav.scp")):
        channel = None
        if not value:
            raise InputError(f"{where}: expected an id and then an audio file")
        if value.endswith("|"):
            value, channel = read_decoder_call(value[:-1], where)
        elif re.search(r"\.ark:\d+$", value):
            raise InputError(f"{where}: audio inside a Kaldi archive is not read; write it out with wav-copy")
        audio, side = paths.locate(value.strip('"'), where), sides.get(key, "").split()
        file, name = side if len(side) == 2 else (None, None)
        yield Utterance(key, audio, channel=channel, recording=file, channel_name=name)


def _read_segments(
    location: str, recordings: list[Utterance], warn: Callable[[str], None]
) -> Iterator[Utterance]:
    by_id = defaultdict(list)
    for recording in recordings:
        by_id[recording.id].append(recording)
    for key, value, where in read_keyed_lines(location):
        fields = value.split()
        channel = parse_channel(fields[3]) if len(fields) == 4 else None
        if len(fields) != 3 and channel is None:
            raise InputError(f"{where}: expected an utterance id, a recording id, a start and an end")
        start, stop = (parse_seconds(field, where) for field in fields[1:3])
        end = None if stop == -1 else stop
        problem = span_problem(start, end) if fields[0] in by_id else f"wav.scp has no recording {fields[0]}"
        if problem:
            warn(f"{where}: left out {key}: {problem}")
            continue
        for recording in by_id[fields[0]]:
            picked = channel if recording.channel is None else recording.channel
            name = recording.recording or recording.id
            yield replace(recording, id=key, start=start, end=end, channel=picked, recording=name)


def _read_map(location: str) -> dict[str, str]:
    values: dict[str, str] = {}
    for key, value, where in read_keyed_lines(location):
        if values.setdefault(key, value) != value:
            raise InputError(f"{where}: {key} is given as {value!r} here and as {values[key]!r} earlier")
    return values
