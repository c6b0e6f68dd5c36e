"""Which files an output may replace: none of a corpus, a store or a recording, unless it is our own, unchanged."""

import os
import re
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path

from soundalike.audio.suffixes import AUDIO_SUFFIXES
from soundalike.corpus.columns import header_merit
from soundalike.corpus.folder_tables import TABLE_NAME
from soundalike.corpus.lhotse import manifest_kind
from soundalike.corpus.records import read_records
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.files import locations
from soundalike.files.listing import list_folder
from soundalike.files.provenance import is_ours, note_as_ours, plain_name, real_name
from soundalike.files.store_layout import LEASE, MANIFEST, OWN_FOLDERS, WORK
from soundalike.files.text import read_lines
from soundalike.transcripts.jsonl import from_json

Location = str | os.PathLike[str]

# The names, in lower case, of files that only a corpus has.
_CORPUS_NAME = re.compile(
    r"(.*\.(scp|fileids|transcription|trans\.txt|dic|dict|lex|lexicon|phone|filler|arpa|lm|lm\.dmp|gram|jsgf|eaf)"
    r"|lexiconp?\.txt|speakers\.txt|chapters\.txt)(\.gz|\.xz|\.bz2)?"
)
_KALDI_NAME = re.compile(r"text|segments|stm|glm|(utt|spk|reco)2\w+")  # in a folder with a wav.scp
_ANNOTATION_SUFFIXES = {".cha", ".eaf", ".lab", ".rttm", ".srt", ".stm", ".textgrid", ".trs", ".vtt"}
_PAGE_SUFFIXES = (".html", ".htm")
_STREAM = re.compile(r"/dev/(stdout|stderr|fd/\d+)")  # each is a link to whatever the shell has opened


class Guard:
    """Writes a job's files, and refuses those that would replace the user's data."""

    def __init__(self, given: Iterable[Location | None], inputs: Sequence[Utterance] = ()) -> None:
        """``given`` is all that the job was told to read, its store too. ``inputs`` were read from there."""
        self._given = [locations.absolute(one) for one in given if one is not None]
        self._inputs = inputs

    def check(self, *outputs: Location) -> None:
        """Refuse a file that cannot be written, or that would replace the user's data."""
        snapshot = _Snapshot(self._given, self._inputs)  # files may have changed since the last check
        for location in map(plain_name, outputs):
            if locations.is_folder(location):
                raise InputError(f"{location} is a folder; name a file to write")
            if not _STREAM.fullmatch(location) and (what := snapshot.protected(location)):
                raise InputError(f"{location} {what}, and would be overwritten; write somewhere else")
            if not locations.is_url(location) and not location.startswith("/dev/"):
                folder = next((parent for parent in Path(location).parents if parent.exists()), None)
                if not (folder and folder.is_dir() and os.access(folder, os.W_OK)):
                    raise InputError(f"{location}: cannot write in {folder or locations.parent(location)}")

    def write(self, files: Mapping[Location, bytes] | Mapping[str, bytes | memoryview]) -> None:
        """If one is refused, none is written."""
        self.check(*files)
        for output, data in files.items():
            if _STREAM.fullmatch(location := plain_name(output)):
                with locations.naming_failures(location, "write"), open(location, "ab") as stream:
                    stream.write(data)
            else:
                locations.write_atomically(location, data)
                note_as_ours(location, data)


class _Snapshot:
    """The files as they are at one moment. Each folder is looked at once, however many outputs go there."""

    def __init__(self, given: Sequence[str], inputs: Sequence[Utterance]) -> None:
        self._given, self._inputs = set(map(_identity, given)), inputs
        self._is_store, self._audio_stems = cache(_is_store), cache(self._list_audio_stems)
        # A store's folders may be links to another disk.
        self._linked = {
            _identity(inner)
            for store in given
            for inner in (locations.join(store, name) for name in OWN_FOLDERS)
            if os.path.islink(inner) and self._is_store(store)
        }

    def protected(self, location: str) -> str | None:
        """Why the file must not be replaced, if so. A link counts under its own name and its target's."""
        if locations.is_url(location):
            locations.filesystem(location)[0].invalidate_cache()
        exists, names = locations.is_file(location), dict.fromkeys((location, real_name(location)))
        if _identity(location) in self._given or any(locations.suffix_of(n) in AUDIO_SUFFIXES for n in names):
            return "is an input or an audio file"
        if exists and is_ours(location):
            return None
        for name in names:
            for inner, folder in _ancestry(name):
                is_reserved = exists or locations.name_of(inner) in (*OWN_FOLDERS, MANIFEST, LEASE)
                if (is_reserved and self._is_store(folder)) or _identity(folder) in self._linked:
                    return "is inside a store"
        if not exists or (not locations.is_url(location) and not os.path.getsize(location)):
            return None
        if _identity(location) in self._audio:
            return "is an input or an audio file"
        if any(map(self._is_annotation, names)):
            return "stands beside its audio"
        return "is a file of a corpus" if any(map(self._is_of_corpus, names)) else None

    @cached_property
    def _audio(self) -> set[Hashable]:
        return set(map(_identity, {utterance.audio for utterance in self._inputs}))

    def _list_audio_stems(self, folder: str) -> set[str]:
        with suppress(InputError):
            return {
                locations.stem_of(name).casefold()
                for name in list_folder(folder)
                if locations.suffix_of(name) in AUDIO_SUFFIXES
                or _identity(locations.join(folder, name)) in self._audio
            }
        return set()

    def _is_annotation(self, location: str) -> bool:
        """Whether it is named after audio beside it, as ``a.en.vtt`` and ``a.wav.txt`` are after ``a.wav``."""
        parts = locations.name_of(location).casefold().split(".")
        stems = {".".join(parts[:end]) for end in range(1, len(parts))}
        is_page = locations.suffix_of(location) in _PAGE_SUFFIXES
        return not is_page and not stems.isdisjoint(self._audio_stems(locations.parent(location)))

    def _is_of_corpus(self, location: str) -> bool:
        name, folder = locations.name_of(location).lower(), locations.parent(location)
        if _CORPUS_NAME.fullmatch(name) or (
            _KALDI_NAME.fullmatch(name) and locations.is_file(locations.join(folder, "wav.scp"))
        ):
            return True
        is_within = any(_identity(above) in self._given for _, above in _ancestry(location))
        if not (TABLE_NAME.fullmatch(name) or name.endswith(".txt")):
            return is_within and locations.suffix_of(name) in _ANNOTATION_SUFFIXES
        with suppress(InputError):
            from_json(next(read_lines(location), ""))
            return False  # an earlier run's transcripts
        with suppress(InputError):
            records = read_records(location)
            if records and (manifest_kind(records) or header_merit(records[0].values)):
                return True
        # Other tables inside a given corpus are its own, such as Common Voice's, which name no audio.
        return is_within and not name.endswith((".txt", ".jsonl"))


def _is_store(folder: str) -> bool:
    """A store counts even if it is damaged, or not yet built."""

    def has(name: str) -> bool:
        return locations.is_folder(locations.join(folder, name))

    with suppress(InputError):
        if locations.is_file(manifest := locations.join(folder, MANIFEST)):
            with locations.open_binary(manifest) as file, locations.naming_failures(manifest):
                if re.search(rb'"store":\s*"soundalike"', file.read(256)):
                    return True
        return has("parts") and (has("shards") or has(WORK))
    return False


def _identity(location: str) -> Hashable:
    """Equal for all names of one file or folder."""
    with suppress(OSError):
        if (status := os.stat(plain_name(location))).st_ino:
            return status.st_dev, status.st_ino
    return real_name(location)


def _ancestry(location: str) -> Iterator[tuple[str, str]]:
    """The location and each folder above it, each with its parent."""
    while (folder := locations.parent(location)) != location:
        yield location, folder
        location = folder
