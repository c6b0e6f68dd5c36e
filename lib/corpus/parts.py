"""A corpus's transcripts as a folder of Parquet parts: their columns, and how they are read back."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from soundalike.corpus.utterance import KeptRow, Utterance
from soundalike.errors import InputError
from soundalike.files import locations
from soundalike.files.listing import list_folder

JOB_FOLDER = ".job"  # hidden from the programs that read the parts
JOB = f"{JOB_FOLDER}/job.json"
PART_NAME = re.compile(r"part-[0-9a-f]{24}\.parquet")
FOOTER_KEY = "soundalike"

_WORD = pa.struct(
    [
        ("word", pa.string()),
        ("written", pa.string()),
        ("start", pa.float64()),
        ("end", pa.float64()),
        ("confidence", pa.float32()),
    ]
)
_ENCODING = pa.struct(
    [("start", pa.float64()), ("retry", pa.bool_()), ("rows", pa.int32()), ("codes", pa.binary())]
)
_SPANS = pa.list_(pa.list_(pa.float64()))
_FRAMES = pa.struct(
    [("checksum", pa.string()), ("spans", _SPANS), ("possible", _SPANS), ("encodings", pa.list_(_ENCODING))]
)
_COLUMNS = [
    *((name, pa.string()) for name in ("id", "audio")),
    *((name, pa.float64()) for name in ("start", "end")),
    *((name, pa.string()) for name in ("text", "written", "language")),
    ("confidence", pa.float32()),
    ("words", pa.list_(_WORD)),
    *((name, pa.string()) for name in ("error", "input", "speaker", "gender", "reference", "metadata")),
    *((name, pa.int32()) for name in ("channel", "track")),
    ("changed", pa.bool_()),
]
OWN_NAMES = frozenset(["frames", *(name for name, _ in _COLUMNS)])


def schema_of(columns: Sequence[str], frames: bool) -> pa.Schema:
    """With the input's own ``columns``."""
    return pa.schema(
        [
            *_COLUMNS,
            *((column_name(name), pa.string()) for name in columns),
            *([("frames", _FRAMES)] if frames else []),
        ]
    )


def column_name(name: str) -> str:
    return f"input_{name}" if name.lower() in OWN_NAMES else name


def read_job(folder: str) -> dict[str, Any] | None:
    """What the job that wrote this folder was; None for any other place."""
    if not locations.is_folder(folder) or not locations.is_file(path := locations.join(folder, JOB)):
        return None
    try:
        return dict(json.loads(locations.read_bytes(path)))
    except (ValueError, TypeError) as error:
        raise InputError(f"{path}: it is damaged: {error}") from error


def part_files(folder: str) -> list[str]:
    return [locations.join(folder, name) for name in list_folder(folder) if PART_NAME.fullmatch(name)]


def read_footer(part: str) -> dict[str, Any]:
    with locations.open_binary(part) as file:
        try:
            return dict(json.loads(pq.read_metadata(file).metadata[FOOTER_KEY.encode()]))
        except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{part}: a damaged part; delete it, and its inputs are transcribed again"
            ) from error


def read_part(part: str, columns: Sequence[str] | None = None) -> pa.Table:
    with locations.open_binary(part) as file:
        try:
            return pq.ParquetFile(file).read(columns, use_threads=False)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{part}: a damaged Parquet file: {error}") from error


def row_utterances(folder: str) -> Iterator[Utterance]:
    """Each row that has no error, as a corpus whose text is the written transcript."""
    job = read_job(folder) or {}
    for part in part_files(folder):
        rows = read_part(part, schema_of(job["columns"], frames=False).names).to_pylist()
        yield from (utterance_of(row, job["columns"]) for row in rows if not row["error"])


def kept_utterances(folder: str) -> Iterator[Utterance]:
    """The job's own inputs, each with the rows that hold its frames. Their text is the input's own."""
    columns = (read_job(folder) or {})["columns"]
    for part in part_files(folder):
        table = read_part(part, [*schema_of(columns, frames=False).names, "frames.checksum"])
        for name, pairs in groupby(enumerate(table.to_pylist()), lambda pair: pair[1]["input"]):
            places, rows = zip(*pairs, strict=True)
            first, span = rows[0], {"start": rows[0]["start"], "end": rows[-1]["end"]}
            whole = utterance_of(first | span | {"id": name, "written": first["reference"]}, columns)
            if all(row["frames"] for row in rows):
                own = (
                    KeptRow(part, n, r["start"], r["end"], r["frames"]["checksum"], r["text"])
                    for n, r in zip(places, rows, strict=True)
                )
                whole = replace(whole, kept=tuple(own))
            yield whole


def utterance_of(row: Mapping[str, Any], columns: Sequence[str]) -> Utterance:
    own = {name: row[column_name(name)] for name in columns if row[column_name(name)] is not None}
    traits = {
        name: row[name] for name in ("id", "audio", "speaker", "gender", "start", "end", "channel", "track")
    }
    return Utterance(**traits, text=row["written"], columns=own | json.loads(row["metadata"] or "{}"))


def kept_frames(row: KeptRow) -> tuple[str | None, Any, Any, list[tuple[float, np.ndarray, bool]]]:
    """The row's language, its spans of sure and of possible speech, and the fields of each of its `Encoding`s."""
    table = _frames_of(row.part)
    language, kept = table["language"][row.row].as_py(), table["frames"][row.row].as_py()
    encodings = [
        (one["start"], np.frombuffer(one["codes"], np.int8).reshape(one["rows"], -1), one["retry"])
        for one in kept["encodings"]
    ]
    return language, kept["spans"], kept["possible"], encodings


@lru_cache(4)  # a part never changes, and a batch's rows are neighbours
def _frames_of(part: str) -> pa.Table:
    return read_part(part, ["language", "frames"])
