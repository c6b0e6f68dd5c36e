"""Write transcripts to a file or a folder, with a journal from which an interrupted job goes on."""

import json
import math
import os
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from soundalike.audio.suffixes import AUDIO_SUFFIXES
from soundalike.corpus.recording import Problem, Recording
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError, unknown
from soundalike.files import locations
from soundalike.jobs.intake import Location
from soundalike.jobs.progress import log
from soundalike.storage.manifest import fingerprint
from soundalike.transcripts.formats import FORMATS, ONE_FILE_PER_INPUT, SUFFIXES, from_json, render
from soundalike.transcripts.transcript import Transcript

_SAVE_EVERY = 2.0  # seconds


class Output:
    """The output appears whole, at the end. Until then results gather in ``OUTPUT.unfinished``."""

    def __init__(
        self,
        output: Location | None,
        format: str,
        given: Sequence[str],
        inputs: Sequence[Utterance],
        job: object,
    ) -> None:
        """``inputs`` were read from the locations ``given``. ``job`` is all besides an input that decides its transcript."""
        if format not in FORMATS:
            raise InputError(unknown("format", format, FORMATS))
        self._location = None if output is None else locations.absolute(output).rstrip("/")
        self._format, self._job, self._journal = format, job, f"{self._location}.unfinished"
        self._texts: list[tuple[str, str]] = []
        self._unsaved: list[str] = []
        self._recalled: dict[str, Transcript] = {}
        self._saved_at = time.monotonic()
        is_folder = self._location is not None and locations.is_folder(self._location)
        self._apart = format in ONE_FILE_PER_INPUT and (len(inputs) > 1 or is_folder)
        if self._location is None:
            return
        if self._apart and locations.is_file(self._location):
            raise InputError(
                f"{self._location} is a file; format {format} needs a folder, for a file per input"
            )
        if self._apart:
            _spare_annotations(self._location, SUFFIXES[format], inputs)
        else:
            check_output(self._location, given)
        if self._location.startswith("/dev/"):
            self._journal = ""
        self._save(force=True)  # a place that cannot be written is refused before the work
        self._saved_at = -math.inf

    def recall(self, inputs: Sequence[Recording | Problem]) -> list[Transcript | None]:
        """What an interrupted run found for each input, if neither it nor the job has changed."""
        for location in self._journal_files():
            with suppress(InputError, ValueError):
                for key, duration, line in json.loads(locations.read_bytes(location)):
                    self._recalled[key] = replace(from_json(line), duration=duration)
        known = [self._recalled.get(self._key(one)) for one in inputs]
        if done := sum(map(bool, known)):
            log.info("Going on: %d of %d inputs are done", done, len(inputs))
        return known

    def add(self, found: Recording | Problem | None, transcript: Transcript) -> None:
        """Without ``found``, the transcript is not journalled."""
        if self._location is None:
            return
        if transcript.error is None or not self._apart:
            self._texts.append((transcript.id, render(transcript, self._format)))
        if found and transcript.error is None and self._key(found) not in self._recalled:
            self._unsaved.append(
                json.dumps([self._key(found), transcript.duration, render(transcript, "jsonl")])
            )
            self._save(force=False)

    def finish(self) -> None:
        if self._location is None:
            return
        if self._apart:
            for name, (_, text) in zip(
                _file_names([name for name, _ in self._texts]), self._texts, strict=True
            ):
                locations.write_atomically(
                    locations.join(self._location, name + SUFFIXES[self._format]), text.encode()
                )
        else:
            locations.write_atomically(self._location, "".join(text for _, text in self._texts).encode())
        self._unsaved = []
        if self._journal_files():
            system, path = locations.filesystem(self._journal)
            system.rm(path, recursive=True)

    def close(self) -> None:
        if self._unsaved:
            self._save(force=True)

    def _key(self, one: Recording | Problem) -> str:
        return "" if isinstance(one, Problem) else fingerprint([self._job, one.content, one.utterance.audio])

    def _save(self, *, force: bool) -> None:
        if self._journal and (force or time.monotonic() > self._saved_at + _SAVE_EVERY):
            name = locations.join(self._journal, f"{time.time_ns()}.json")
            locations.write_atomically(name, f"[{','.join(self._unsaved)}]".encode())
            self._unsaved, self._saved_at = [], time.monotonic()

    def _journal_files(self) -> list[str]:
        if self._location is None or not self._journal:
            return []
        system, path = locations.filesystem(self._journal)
        system.invalidate_cache()
        return [locations.join(self._journal, name.rpartition("/")[2]) for name in system.find(path)]


def check_output(output: Location, given: Sequence[str]) -> str:
    """Refuse, before any work, a file that cannot be written or that would replace the user's data."""
    location = locations.absolute(output)
    if locations.is_folder(location):
        raise InputError(f"{location} is a folder; name a file to write")
    if _real(location) in map(_real, given) or locations.suffix_of(location) in AUDIO_SUFFIXES:
        raise InputError(f"{location} is an input or an audio file, and would be overwritten")
    if not locations.is_url(location) and not location.startswith("/dev/"):
        folder = next(parent for parent in Path(location).parents if parent.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise InputError(f"{location}: cannot write in {folder}")
    return location


def _spare_annotations(folder: str, suffix: str, inputs: Sequence[Utterance]) -> None:
    """Subtitles or a TextGrid beside their audio may have been corrected by hand."""
    for utterance, name in zip(inputs, _file_names([utterance.id for utterance in inputs]), strict=True):
        target = locations.join(folder, name + suffix)
        if _real(locations.parent(utterance.audio)) == _real(folder) and locations.is_file(target):
            raise InputError(
                f"{target} stands beside its audio, and would be overwritten; write to another folder"
            )


def _real(location: str) -> str:
    return location if locations.is_url(location) else os.path.realpath(location)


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
