"""Which table, among the files of a folder, is the corpus."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby

from soundalike.corpus.columns import header_merit
from soundalike.corpus.lhotse import manifest_kind
from soundalike.corpus.records import read_records
from soundalike.errors import InputError
from soundalike.files.locations import join, name_of, parent

TABLE_NAME = re.compile(r".*\.(tsv|csv|jsonl|ndjson|json|parquet|xlsx)(\.gz|\.xz|\.bz2)?", re.IGNORECASE)
_CONVENTIONAL = (
    r"^metadata\.",
    r"^ss-corpus-",
    r"(^|[_-])supervisions[_.-].*json",
    r"(^|[_-])cuts[_.-].*json",
)
_SHARD = re.compile(r"(?:^|(?<=/)|-)\d{4,5}(?:-of-\d{4,5}(?:-\w+)?)?\.parquet$")
_SPLIT = re.compile(
    r"(?<![a-z])(train(?:ing)?|test(?:ing)?|dev|val(?:id(?:ation)?)?|eval(?:uation)?)(?![a-z])"
)


def conventional_table(folder: str, names: Sequence[str]) -> str | None:
    """The table that a known layout puts in the folder: Common Voice, Hugging Face, LJSpeech or lhotse."""
    tables = [name for name in names if TABLE_NAME.fullmatch(name)]
    parts = [name for name in ("train.tsv", "validated.tsv") if name in names]
    if parts and ("clips" in names or "audios" in names):
        return join(folder, parts[0])
    for pattern in _CONVENTIONAL:
        if found := [name for name in tables if re.search(pattern, name) and _is_corpus(join(folder, name))]:
            return _only(folder, found)
    return None


def any_table(folder: str, names: Sequence[str]) -> str | None:
    """The one table in the folder that has an audio column."""
    tables = [name for name in names if TABLE_NAME.fullmatch(name)]
    found = [name for name in tables if _is_corpus(join(folder, name))]
    return _only(folder, found) if found else None


def hugging_face_tables(folder: str, files: Sequence[str]) -> list[str]:
    """The tables of a data set's only split, or of ``train``: Parquet shards, or its folders' metadata."""
    splits = defaultdict(list)
    for file in files:
        if _SHARD.search(file):
            splits[_SHARD.sub("", file) + "*"].append(file)
        elif name_of(file).startswith("metadata.") and TABLE_NAME.fullmatch(file):
            split = _SPLIT.search(file)
            splits[file[: split.end()] if split else ""].append(file)
    found = {name: tables for name, tables in splits.items() if _is_corpus(join(folder, tables[0]))}
    chosen = [name for name in found if any(part.startswith("train") for part in _SPLIT.findall(name))]
    if len(chosen := chosen or list(found)) > 1:
        names = ", ".join(found[name][0] for name in chosen[:20])
        raise InputError(f"{folder}: holds several splits; name the folder or the tables of one: {names}")
    tables = [join(folder, file) for name in chosen for file in found[name]]
    for inner, beside in groupby(tables, parent):
        _only(inner, [name for name in map(name_of, beside) if name.startswith("metadata.")] or [""])
    return tables


def _only(folder: str, names: Sequence[str]) -> str:
    if len(names) > 1:
        raise InputError(f"{folder}: holds several tables; name one of {', '.join(names[:20])}")
    return join(folder, names[0])


def _is_corpus(location: str) -> bool:
    try:
        records = read_records(location)
    except InputError as error:
        # A table that is broken below its header is the corpus still, and its error is the one to give.
        return str(error).startswith(f"{location}, ") and not location.endswith(".json")
    return bool(records and (manifest_kind(records) or header_merit(records[0].values)))
