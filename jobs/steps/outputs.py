"""Write transcripts to a file or a folder, with a journal from which an interrupted job goes on."""

import mmap
import re
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from soundalike.corpus.segment import Segment
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError, unknown
from soundalike.files import locations
from soundalike.files.spreadsheets import encoded_in_pieces
from soundalike.jobs.steps.journal import Journal
from soundalike.jobs.steps.load import Location
from soundalike.jobs.steps.overwriting import Guard
from soundalike.jobs.steps.progress import log
from soundalike.spool import Spool, hashes, spooled
from soundalike.storage.manifest import fingerprint
from soundalike.transcripts.formats import (
    FORMATS,
    ONE_FILE_PER_INPUT,
    SUFFIXES,
    from_json,
    render,
    render_all,
)
from soundalike.transcripts.transcript import Transcript


def format_of(format: str | None, output: Location | None, written: bool) -> str:
    """What a function's arguments ask for. ``written`` is the plain format with written text."""
    format = format or next(
        (one for one in ("tsv", "eaf") if str(output).lower().endswith(f".{one}")), "jsonl"
    )
    return "written" if written and format == "text" else format


def files_for(inputs: Sequence[Utterance], format: str) -> list[tuple[str, list[int]]]:
    """Each file's name and inputs, in a format that needs several. An ELAN file holds all spans of its recording."""
    if format != "eaf":
        return [(one.id, [n]) for n, one in enumerate(inputs)]
    files: dict[str, tuple[str, list[int]]] = {}
    for n, one in enumerate(inputs):
        files.setdefault(one.audio, (one.recording or one.id, []))[1].append(n)
    return list(files.values())


class Output:
    """The output appears whole, at the end. Until then results gather in a journal."""

    def __init__(
        self,
        output: Location | None,
        format: str,
        given: Sequence[Location | None],
        inputs: Sequence[Utterance],
    ) -> None:
        """``given`` and ``inputs`` are as for `Guard`."""
        if format not in FORMATS:
            raise InputError(unknown("format", format, FORMATS))
        self._location = None if output is None else locations.absolute(output).rstrip("/")
        self._format, self._guard = format, Guard(given, inputs)
        self._job: object = None
        self._journal: Journal | None = None
        self._transcripts = Spool[Transcript]()
        is_folder = self._location is not None and locations.is_folder(self._location)
        self._groups = files_for(inputs, format) if format in ONE_FILE_PER_INPUT else []
        self._apart = format in ONE_FILE_PER_INPUT and (len(self._groups) > 1 or is_folder)
        if self._location is None:
            return
        if self._apart and locations.is_file(self._location):
            raise InputError(
                f"{self._location} is a file; format {format} needs a folder, for a file per input"
            )
        self._files = [self._location]
        if self._apart:
            names = _file_names([name for name, _ in self._groups])
            self._files = [locations.join(self._location, name + SUFFIXES[format]) for name in names]
        self._guard.check(*self._files)

    def __enter__(self) -> None:
        """Until now nothing has been written."""
        if self._location is not None and not self._location.startswith("/dev/"):
            self._journal = Journal(self._location)

    def recall(self, pieces: Sequence[Segment], job: object) -> Sequence[Transcript | None]:
        """What an interrupted run found for each piece of audio, if neither it nor ``job`` has changed: all else that decides its words."""
        recalled, self._job = Spool[tuple[str, Transcript]](), job
        for entry in self._journal.entries() if self._journal else ():
            with suppress(InputError, ValueError, TypeError):
                key, duration, line = entry
                recalled.append((str(key), replace(from_json(line), duration=duration)))
        keys, places = np.unique(hashes(key for key, _ in recalled), return_index=True)

        def found(piece: Segment) -> Transcript | None:
            near = np.searchsorted(keys, hash(key := self._key(piece)))
            return dict([recalled[places[near]]]).get(key) if hash(key) in keys[near : near + 1] else None

        known = spooled(found(one) if recalled else None for one in pieces)
        if done := sum(map(bool, known)):
            log.info("Going on: %d of %d pieces are done", done, len(pieces))
        return known

    def note(self, piece: Segment, transcript: Transcript) -> None:
        if self._journal and transcript.error is None:
            self._journal.add([self._key(piece), transcript.duration, render(transcript, "jsonl")])

    def add(self, transcript: Transcript) -> None:
        """Each input's, in order."""
        if self._location is not None:
            self._transcripts.append(transcript)

    def finish(self) -> None:
        """If a file has become the user's meanwhile, none is written, and the journal stays."""
        if self._location is None:
            return
        if self._apart:
            groups = (
                [self._transcripts[n] for n in own if not self._transcripts[n].error]
                for _, own in self._groups
            )
            pairs = zip(self._files, groups, strict=True)
            self._guard.write(
                {file: "".join(render_all(own, self._format)).encode() for file, own in pairs if own}
            )
        else:
            texts = Spool(render_all(self._transcripts, self._format))
            pieces = encoded_in_pieces(texts) if self._format == "tsv" else map(str.encode, texts)
            self._guard.write({self._location: _on_disk(pieces)})
        if self._journal:
            self._journal.remove()

    def __exit__(self, *_: object) -> None:
        if self._journal:
            self._journal.close()

    def _key(self, one: Segment) -> str:
        return fingerprint([self._job, one.content, one.utterance.audio])


def _on_disk(pieces: Iterable[bytes]) -> bytes | memoryview:
    with tempfile.TemporaryFile() as file:
        file.writelines(pieces)
        file.flush()
        return memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)) if file.tell() else b""


def _file_names(ids: Sequence[str]) -> list[str]:
    """An id is a user's text: it may hold slashes, and two may differ only in case."""
    names, taken = [], set()
    for name in ids:
        stem = name = (
            re.sub(r'[\x00-\x1f/\\:*?"<>|]|^\.', "_", name)
            .encode(errors="replace")[:230]
            .decode(errors="ignore")
            or "_"
        )
        copies = 1
        while name.casefold() in taken:
            name = f"{stem}-{(copies := copies + 1)}"
        taken.add(name.casefold())
        names.append(name)
    return names
