"""Which table, among the files of a folder, is the corpus."""

import re
from collections.abc import Sequence

from soundalike.corpus.columns import header_merit
from soundalike.corpus.lhotse import manifest_kind
from soundalike.corpus.records import read_records
from soundalike.errors import InputError
from soundalike.files.locations import join

TABLE_NAME = re.compile(r".*\.(tsv|csv|jsonl|ndjson|json|parquet|xlsx)(\.gz|\.xz|\.bz2)?", re.IGNORECASE)


def conventional_table(folder: str, names: Sequence[str]) -> str | None:
    """The table that a known layout puts in the folder: Common Voice, Hugging Face or lhotse."""
    tables = [name for name in names if TABLE_NAME.fullmatch(name)]
    if "clips" in names and (parts := [name for name in ("train.tsv", "validated.tsv") if name in names]):
        return join(folder, parts[0])
    for pattern in (r"^metadata\.", r"(^|[_-])supervisions[_.-].*json", r"(^|[_-])cuts[_.-].*json"):
        if found := [name for name in tables if re.search(pattern, name) and _is_corpus(join(folder, name))]:
            return _only(folder, found)
    return None


def any_table(folder: str, names: Sequence[str]) -> str | None:
    """The one table in the folder that has an audio column."""
    tables = [name for name in names if TABLE_NAME.fullmatch(name)]
    found = [name for name in tables if _is_corpus(join(folder, name))]
    return _only(folder, found) if found else None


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
