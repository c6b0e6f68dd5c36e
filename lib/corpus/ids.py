"""Ids for utterances that a corpus knows only by their files."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from soundalike.corpus.utterance import Utterance
from soundalike.files.locations import name_of, stem_of
from soundalike.spool import Spool, hashes


class FileIds:
    """An id for each file: its stem, or where files share one, as much of the path as tells them apart."""

    def __init__(self, locations: Iterable[str]) -> None:
        files, by_stem = Spool(locations), defaultdict[str, dict[str, None]](dict)
        stems = hashes(map(stem_of, files))
        distinct, counts = np.unique(
            stems[np.unique(hashes(files), return_index=True)[1]], return_counts=True
        )
        for place in np.flatnonzero(np.isin(stems, distinct[counts > 1])).tolist():
            by_stem[stem_of(files[place])][files[place]] = None
        lone, taken, self._apart = distinct[counts == 1], set[str](), dict[str, str]()
        for group in by_stem.values():
            for location, name in zip(group, _told_apart(list(group)), strict=True):
                unique, number = name, 1
                while unique in taken or hash(unique) in lone[np.searchsorted(lone, hash(unique)) :][:1]:
                    number += 1
                    unique = f"{name}-{number}"
                self._apart[location] = unique
                taken.add(unique)

    def __getitem__(self, location: str) -> str:
        """A file name need not be valid Unicode, but an id is printed and stored."""
        return (self._apart.get(location) or stem_of(location)).encode(errors="backslashreplace").decode()


def id_of_span(recording: str, start: float) -> str:
    """The recording's id and the start in milliseconds, which editing other spans does not change."""
    return f"{recording}-{round(start * 1000):08d}"


def id_of_cut(whole: str, start: float) -> str:
    """Of an utterance that was cut from a long one with an untimed text."""
    return f"{whole}@{round(start * 1000):08d}"


def whole_id(name: str) -> str:
    """The inverse of `id_of_cut`; any other id stays as it is."""
    return re.sub(r"@[0-9]{8,}$", "", name)


def numbered_repeats(spans: Iterable[Utterance]) -> list[Utterance]:
    """Two speakers can start at once: the second span's id ends in ``-2``."""
    seen: Counter[str] = Counter()
    numbered = []
    for span in spans:
        seen[span.id] += 1
        numbered.append(span if seen[span.id] == 1 else replace(span, id=f"{span.id}-{seen[span.id]}"))
    return numbered


def _told_apart(locations: list[str]) -> list[str]:
    folders = [location.replace(os.sep, "/").split("/")[:-1] for location in locations]
    shared = len(os.path.commonprefix(folders))  # noqa: RUF071 - compares whole folder names
    same_folder = len(set(map(tuple, folders))) < len(folders)
    return [
        "-".join([*folder[shared:], name_of(location) if same_folder else stem_of(location)])
        for folder, location in zip(folders, locations, strict=True)
    ]
