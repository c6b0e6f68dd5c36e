"""Write a job's transcripts to each of its outputs, with a journal from which an interrupted job goes on."""

import os
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from soundalike.corpus.segment import Segment
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError, unknown
from soundalike.files.locations import absolute
from soundalike.files.provenance import real_name
from soundalike.jobs.steps.journal import Journal
from soundalike.jobs.steps.load import Location, Locations, listed
from soundalike.jobs.steps.progress import log
from soundalike.spool import Spool, hashes, spooled
from soundalike.storage.manifest import fingerprint
from soundalike.transcripts.destination import Destination, inputs_by_file
from soundalike.transcripts.formats import (
    FORMATS,
    ONE_FILE_PER_INPUT,
    WITH_PHONES,
    Renderer,
    format_by_suffix,
    from_json,
    render,
)
from soundalike.transcripts.overwriting import Guard
from soundalike.transcripts.transcript import Transcript


class Target(NamedTuple):
    location: Location | None  # None is standard output
    format: str


def choose_targets(
    output: Locations | None, format: str | Sequence[str] | None, written: bool, command: str | None = None
) -> list[Target]:
    """Pair each output with its format. With ``written``, the format text has capitals, punctuation and digits.

    The command line gives its default format as ``command``, and prints if there is no output.
    """
    outputs = [output] if isinstance(output, str | os.PathLike) else list(output or ())
    formats = [format] if isinstance(format, str) else list(format or ())
    for name in formats:
        if name not in FORMATS:
            raise InputError(unknown("format", name, FORMATS))
    by_suffix = list(map(format_by_suffix, outputs))
    if command is None and isinstance(output, str | os.PathLike) and by_suffix[0] not in ("tsv", "eaf"):
        by_suffix = [None]  # a function's lone output is documented as jsonl
    if len(formats) > 1 and len(formats) != len(outputs):
        raise InputError(f"{len(formats)} formats need as many outputs, in the same order")
    if not outputs:
        formats = formats or [command or "jsonl"]
    elif len(formats) != len(outputs):
        if formats and all(by_suffix) and formats[0] not in by_suffix:
            raise InputError(f"no output is left for the format {formats[0]}; give a format for each output")
        default = formats[0] if formats else command or "jsonl"
        formats = [name or default for name in by_suffix]
    formats = ["written" if written and name == "text" else name for name in formats]
    if outputs:
        return list(map(Target, outputs, formats))
    return [Target(None, formats[0])] if command else []


def parts_folder(output: Locations | None, format: str | Sequence[str] | None, needed: object) -> str | None:
    """Where the format parquet is to go, if that is asked for. Some options are ``needed`` only with it."""
    outputs, formats = listed(output or ()), [format] if isinstance(format, str) else list(format or ())
    if "parquet" not in formats:
        if needed:
            raise InputError("keeping frames and a least confidence are for --format parquet")
        return None
    if len(outputs) != 1 or len(formats) != 1:
        raise InputError("the format parquet needs one --output, a folder, and goes with no other format")
    return outputs[0].rstrip("/")


class Outputs:
    """The files appear whole, at the end. Until then results gather in a journal beside the first."""

    def __init__(
        self, targets: Sequence[Target], given: Iterable[Location | None], inputs: Sequence[Utterance]
    ) -> None:
        """Refuses what could not be written. ``given`` and ``inputs`` are as for `Guard`."""
        read = [absolute(one) for one in given if one is not None]
        self.phones = any(format in WITH_PHONES for _, format in targets)  # whether any output shows them
        self._printers = [_Printer(format, inputs) for output, format in targets if output is None]
        self._destinations = [
            Destination(output, format, inputs, read) for output, format in targets if output is not None
        ]
        self._guard = Guard(read, inputs)
        self._job: object = None
        self._journal: Journal | None = None
        self._transcripts = Spool[Transcript]()
        _refuse_clashes(self._destinations)
        self._guard.check(*(file for one in self._destinations for file in one.files))

    def __enter__(self) -> Self:
        """Until now nothing has been written."""
        if files := [one.location for one in self._destinations if not one.location.startswith("/dev/")]:
            self._journal = Journal(files[0])
        return self

    def __exit__(self, *_: object) -> None:
        if self._journal:
            self._journal.close()

    def recall(self, pieces: Sequence[Segment], job: object) -> Sequence[Transcript | None]:
        """What an interrupted run found for each piece of audio, if neither the audio nor ``job`` has changed.

        ``job`` is all else that decides the words, in any form that JSON can hold.
        """
        recalled, self._job = Spool[tuple[str, Transcript]](), job
        for entry in self._journal.entries() if self._journal else ():
            with suppress(InputError, ValueError, TypeError):
                key, duration, line = entry
                recalled.append((str(key), replace(from_json(line), duration=duration)))
        keys, places = np.unique(hashes(key for key, _ in recalled), return_index=True)

        def found(piece: Segment) -> Transcript | None:
            key = self._key(piece)
            nearest = min(int(np.searchsorted(keys, hash(key))), len(keys) - 1)
            its_key, transcript = recalled[places[nearest]]
            return transcript if its_key == key else None

        known = spooled(found(one) if recalled else None for one in pieces)
        if done := sum(map(bool, known)):
            log.info("Going on: %d of %d pieces are done", done, len(pieces))
        return known

    def note(self, piece: Segment, transcript: Transcript) -> None:
        """Journal the result for one piece of audio."""
        if self._journal and transcript.error is None:
            self._journal.add([self._key(piece), transcript.duration, render(transcript, "jsonl")])

    def add(self, transcript: Transcript) -> None:
        """Take the transcript of the next input."""
        for printer in self._printers:
            printer.add(transcript)
        if self._destinations:
            self._transcripts.append(transcript)

    def finish(self) -> None:
        """If a file has become the user's meanwhile, none is written, and the journal stays."""
        for printer in self._printers:
            printer.finish()
        contents = (one.contents(self._transcripts) for one in self._destinations)
        self._guard.write({file: data for files in contents for file, data in files.items()})
        if self._journal:
            self._journal.remove()

    def _key(self, piece: Segment) -> str:
        return fingerprint([self._job, piece.content, piece.utterance.audio])


class _Printer:
    """On a terminal, plain lines start with their ids. A program that reads them gets the words alone."""

    def __init__(self, format: str, inputs: Sequence[Utterance]) -> None:
        self._single = format in ONE_FILE_PER_INPUT
        if self._single and len(inputs_by_file(inputs, format)) > 1:
            raise InputError(f"format {format} needs a file for each input: give --output FOLDER")
        self._with_ids = format in ("text", "written") and len(inputs) > 1 and sys.stdout.isatty()
        self._renderer = Renderer(format)

    def add(self, transcript: Transcript) -> None:
        if self._with_ids:
            print("".join(filter(str.isprintable, transcript.id)), end=": ")
        if not (transcript.error and self._single):
            print(self._renderer.add(transcript), end="", flush=True)

    def finish(self) -> None:
        print(self._renderer.finish(), end="", flush=True)


def _refuse_clashes(destinations: Sequence[Destination]) -> None:
    """Two outputs may share a folder, but not a file."""
    taken = {real_name(one.location) for one in destinations if one.files != [one.location]}
    for file in (real_name(file) for one in destinations for file in one.files):
        if file in taken and len(destinations) > 1:
            raise InputError(f"{file} is named by two outputs; give each its own")
        taken.add(file)
