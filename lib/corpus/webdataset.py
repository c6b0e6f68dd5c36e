"""A WebDataset shard: a tar in which the files of one sample share their name up to the first dot."""

import json
import posixpath
import tarfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import groupby

from soundalike.audio.suffixes import AUDIO_SUFFIXES
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.files.locations import naming_failures, open_binary, suffix_of
from soundalike.files.tar_members import member_location

SUFFIX = ".tar"


def read_webdataset(location: str) -> Iterator[Utterance]:
    """As a stream. The audio itself is passed over, and read when it is needed."""
    with open_binary(location) as file, naming_failures(location):
        try:
            with tarfile.open(fileobj=file, mode="r:") as archive:
                members = (
                    one
                    for one in iter(archive.next, None)
                    if one.isfile() and posixpath.basename(one.name)[0] != "."
                )
                for key, sample in groupby(members, _key):
                    yield from _utterance(location, archive, key, sample)
                    archive.members.clear()  # type: ignore[attr-defined]  # tarfile would keep every header
        except tarfile.TarError as error:
            raise InputError(f"{location}: not an uncompressed tar, or a damaged one: {error}") from error


def _key(member: tarfile.TarInfo) -> str:
    folder, name = posixpath.split(member.name.removeprefix("./"))
    return posixpath.join(folder, name.partition(".")[0])


def _utterance(
    location: str, archive: tarfile.TarFile, key: str, sample: Iterable[tarfile.TarInfo]
) -> Iterator[Utterance]:
    audio, fields = None, dict[str, str]()
    for member in sample:
        if (suffix := suffix_of(member.name)) in AUDIO_SUFFIXES:
            audio = member_location(
                location, member.offset_data, member.size, posixpath.basename(member.name)
            )
        elif suffix in (".txt", ".json") and (file := archive.extractfile(member)):
            text = file.read().decode("utf-8-sig", "replace").strip()
            if suffix == ".txt":
                fields["text"] = text
            else:
                with suppress(ValueError, AttributeError):
                    given = json.loads(text).items()
                    fields = {
                        k: v if isinstance(v, str) else json.dumps(v) for k, v in given if v is not None
                    } | fields
    if audio:
        text, speaker = fields.pop("text", ""), fields.pop("speaker", None)
        yield Utterance(key, audio, text or None, speaker, columns=fields)
