"""NIST's segment time marks: a line is a recording, a channel, a speaker, a start, an end and the text."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from urllib.parse import unquote

from soundalike.corpus.audio_paths import AudioByStem
from soundalike.corpus.fields import parse_channel, parse_gender, parse_seconds, span_problem
from soundalike.corpus.ids import id_of_span, numbered_repeats
from soundalike.corpus.kaldi import read_segments
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.files.locations import is_file, join, name_of, parent
from soundalike.files.text import read_lines

STM_NAME = re.compile(r"(.*\.)?stm(\.gz|\.xz|\.bz2)?", re.IGNORECASE)  # Kaldi calls the file just "stm"
_NO_SPEECH = re.compile(r"ignore_time_segment_in_scoring|inter_segment_gap|excluded_region", re.IGNORECASE)
_LABEL = re.compile(r';;\s*LABEL\s+"([^"]*)"\s+"([^"]*)"')
_LABELS = re.compile(r"<([^\s<>]*)>")
_ALTERNATIVES = re.compile(r"\{([^{}/]*)/[^{}]*\}")


def read_stm(locations: Sequence[str], warn: Callable[[str], None]) -> list[Utterance]:
    """The segments that have text, in the files' order. Of ``{ a / b }`` the text keeps the first."""
    utterances: list[Utterance] = []
    sources: dict[tuple[str | None, str | None], str] = {}
    finders: dict[str, _Audio] = {}
    for location in locations:
        segments = list(_read_segments(location, warn))
        folder = parent(location)
        finder = finders[folder] = finders.get(folder) or _Audio(folder)
        first_channel = 0 if any(segment.channel_name == "0" for segment in segments) else 1
        for segment in segments:
            if (other := sources.setdefault((segment.recording, segment.channel_name), location)) != location:
                raise InputError(
                    f"{location} and {other} both give the text of {segment.recording}; name one"
                )
            utterances.append(finder.placed(segment, first_channel, location))
    return numbered_repeats(utterances)


def _read_segments(location: str, warn: Callable[[str], None]) -> Iterator[Utterance]:
    meanings: dict[str, str] = {}
    for number, line in enumerate(map(str.strip, read_lines(location)), 1):
        where = f"{location}, line {number}"
        if label := _LABEL.match(line):
            meanings[label[1]] = label[2]
        if not line or line.startswith((";;", "# ")):
            continue
        if len(fields := line.split()) < 5:
            raise InputError(
                f"{where}: expected a recording, a channel, a speaker, a start, an end and the text"
            )
        recording, channel, speaker = map(unquote, fields[:3])
        start, end = (parse_seconds(time.replace(",", "."), where) for time in fields[3:5])
        words, labels = fields[5:], []
        if words and (written := _LABELS.fullmatch(words[0])):
            words, labels = words[1:], [meanings.get(label, label) for label in written[1].split(",")]
        words = [word for word in _ALTERNATIVES.sub(r" \1 ", " ".join(words)).split() if word != "@"]
        if not words or _NO_SPEECH.fullmatch(words[0]) or _NO_SPEECH.fullmatch(speaker):
            continue
        if problem := span_problem(start, end):
            warn(f"{where}: left out: {problem}")
            continue
        gender = next((parse_gender(label) for label in labels if label.lower() in ("female", "male")), None)
        name = id_of_span(f"{recording}-{channel}", start)
        yield Utterance(
            name, "", " ".join(words), speaker, gender, start, end, recording=recording, channel_name=channel
        )


class _Audio:
    """Finds a recording in the ``wav.scp`` of an STM file's folder, else by its name in and beside that."""

    def __init__(self, folder: str) -> None:
        listed = list(read_segments(folder)) if is_file(join(folder, "wav.scp")) else []
        self._sides = {(one.recording, one.channel_name): one for one in listed if one.channel_name}
        self._listed = {one.id: one for one in listed}
        self._files = AudioByStem([folder, parent(folder)])

    def placed(self, segment: Utterance, first_channel: int, location: str) -> Utterance:
        recording, written = segment.recording or "", segment.channel_name or ""
        if "\0" in recording:
            raise InputError(f"{location}: a recording's name holds a NUL character")
        if side := self._sides.get((recording, written)):
            return replace(segment, audio=side.audio, channel=side.channel)
        channel = parse_channel(written)
        if channel is not None and written[0].isdigit():
            channel = max(channel - first_channel, 0)
        if listed := self._listed.get(recording):
            channel = channel if listed.channel is None else listed.channel
            return replace(segment, audio=listed.audio, channel=channel)
        return replace(segment, audio=self._files.locate(name_of(recording)), channel=channel)
