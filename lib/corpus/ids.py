"""Ids for utterances that a corpus knows only by their files."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace

from soundalike.corpus.utterance import Utterance
from soundalike.files.locations import name_of, stem_of


def ids_of_files(locations: Iterable[str]) -> dict[str, str]:
    """An id for each file: its stem, or where files share one, as much of the path as tells them apart."""
    by_stem = defaultdict(list)
    for location in dict.fromkeys(locations):
        by_stem[stem_of(location)].append(location)
    ids = {group[0]: stem for stem, group in by_stem.items() if len(group) == 1}
    taken = set(ids.values())
    for group in by_stem.values():
        if len(group) > 1:
            for location, name in zip(group, _told_apart(group), strict=True):
                unique, number = name, 1
                while unique in taken:
                    number += 1
                    unique = f"{name}-{number}"
                ids[location] = unique
                taken.add(unique)
    # A file name need not be valid Unicode, but an id is printed and stored.
    return {location: name.encode(errors="backslashreplace").decode() for location, name in ids.items()}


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
