"""The files of one output: one for all the inputs, or a folder with a file for each."""

import mmap
import os
import re
import tempfile
from collections import Counter
from collections.abc import Iterable, Sequence

from soundalike.corpus.ids import FileIds
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.files import locations
from soundalike.files.spreadsheets import encoded_in_pieces
from soundalike.spool import Spool
from soundalike.transcripts.formats import FORMATS, ONE_FILE_PER_INPUT, SUFFIXES, format_by_suffix, render_all
from soundalike.transcripts.overwriting import Guard
from soundalike.transcripts.transcript import Transcript

_UNSAFE = re.compile(r'[\x00-\x1f/\\:*?"<>|]|^\.')  # in a file name, on some system
_LONGEST_NAME = 230  # bytes, which leaves room for a suffix


class Destination:
    def __init__(
        self, output: str | os.PathLike[str], format: str, inputs: Sequence[Utterance], given: Sequence[str]
    ) -> None:
        """``given`` has the absolute locations from which ``inputs`` were read."""
        self.location = locations.absolute(output).rstrip("/")
        self.files = [self.location]
        self._format = format
        self._groups: list[list[int]] = []  # for a folder, the inputs of each file
        if format not in ONE_FILE_PER_INPUT:
            return
        groups = inputs_by_file(inputs, format)
        if len(groups) > 1 or os.fspath(output).endswith(("/", os.sep)) or locations.is_folder(self.location):
            if locations.is_file(self.location):
                raise InputError(
                    f"{self.location} is a file; format {format} needs a folder, for a file per input"
                )
            names = _safe_names(_names([inputs[group[0]] for group in groups], format, given))
            self.files = [locations.join(self.location, name + SUFFIXES[format]) for name in names]
            self._groups = groups

    def contents(self, transcripts: Sequence[Transcript]) -> dict[str, bytes | memoryview]:
        """The bytes of each file, from a transcript for each input. In a folder, an input that failed has no file."""
        if not self._groups:
            return {self.location: file_content(transcripts, self._format)}
        contents: dict[str, bytes | memoryview] = {}
        for file, group in zip(self.files, self._groups, strict=True):
            if done := [transcripts[n] for n in group if not transcripts[n].error]:
                contents[file] = "".join(render_all(done, self._format)).encode()
        return contents


def write_file(transcript: Transcript, output: str | os.PathLike[str], format: str | None) -> None:
    by_suffix = format_by_suffix(output)
    if not (format := format or ("written" if by_suffix == "text" else by_suffix)):
        raise InputError(f"{output}: its suffix names no format; give one of {', '.join(FORMATS)}")
    Guard([transcript.audio]).write({os.fspath(output): file_content([transcript], format)})


def file_content(transcripts: Iterable[Transcript], format: str) -> bytes | memoryview:
    """Mapped from a temporary file, since the text of a large corpus may not fit in memory."""
    texts = Spool(render_all(transcripts, format))
    with tempfile.TemporaryFile() as file:
        file.writelines(encoded_in_pieces(texts) if format == "tsv" else map(str.encode, texts))
        file.flush()
        return memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)) if file.tell() else b""


def inputs_by_file(inputs: Sequence[Utterance], format: str) -> list[list[int]]:
    """Each input has a file of its own, but an ELAN file holds all the spans of its recording."""
    groups: dict[str | int, list[int]] = {}
    for n, one in enumerate(inputs):
        groups.setdefault(one.audio if format == "eaf" else n, []).append(n)
    return list(groups.values())


def _names(inputs: Sequence[Utterance], format: str, given: Sequence[str]) -> list[list[str]]:
    """Each file's subfolders and stem: the input's id, or its audio's path if the id was only made from that."""
    ids = [one.recording or one.id if format == "eaf" else one.id for one in inputs]
    file_ids = FileIds(one.audio for one in inputs)
    named_by_file = {n: one for n, one in enumerate(inputs) if ids[n] == file_ids[one.audio]}
    paths = dict(zip(named_by_file, _audio_paths(list(named_by_file.values()), given), strict=True))
    return [paths.get(n, [name]) for n, name in enumerate(ids)]


def _audio_paths(inputs: Sequence[Utterance], given: Sequence[str]) -> list[list[str]]:
    """Loose audio keeps its place in the given folder. If two names clash, all keep as much as tells them apart."""
    roots = {tuple(_parts(location)) for location in given}
    folders = [_parts(one.audio)[:-1] for one in inputs]
    stems = [locations.stem_of(one.audio) for one in inputs]
    paths = []
    for one, folder, stem in zip(inputs, folders, stems, strict=True):
        depths = (n for n in range(len(folder)) if one.text is None and tuple(folder[:n]) in roots)
        paths.append([*folder[next(depths, len(folder)) :], stem])
    if len(set(map(tuple, paths))) == len(paths):
        return paths
    shared = len(os.path.commonprefix(folders))  # noqa: RUF071 - compares whole folder names
    paths = [[*folder[shared:], stem] for folder, stem in zip(folders, stems, strict=True)]
    counts = Counter(map(tuple, paths))
    return [  # a.mp3 beside a.wav keeps its suffix
        [*path[:-1], locations.name_of(one.audio)] if counts[tuple(path)] > 1 else path
        for one, path in zip(inputs, paths, strict=True)
    ]


def _parts(location: str) -> list[str]:
    return [part for part in location.replace(os.sep, "/").split("/") if part]


def _safe_names(paths: Iterable[Sequence[str]]) -> list[str]:
    """An id is a user's text: it may hold slashes, and two may differ only in case."""
    names, taken = [], set()
    for path in paths:
        parts = (
            _UNSAFE.sub("_", part.encode(errors="replace").decode()).encode()[:_LONGEST_NAME] for part in path
        )
        stem = name = "/".join(part.decode(errors="ignore") or "_" for part in parts)
        copies = 1
        while name.casefold() in taken:
            copies += 1
            name = f"{stem}-{copies}"
        taken.add(name.casefold())
        names.append(name)
    return names
