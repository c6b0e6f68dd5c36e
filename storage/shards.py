"""Shards: whole utterances in recorded order, as zarr arrays and Arrow tables."""

import hashlib
import itertools
from collections.abc import Collection, Container, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from soundalike.arrays import offsets_of
from soundalike.corpus.ids import whole_id
from soundalike.corpus.segment import Segment
from soundalike.corpus.utterance import Utterance
from soundalike.retrieval import index
from soundalike.retrieval.exemplars import QUANTISER
from soundalike.storage import steps
from soundalike.storage.blocks import MappedRows, block_sums, opened_if_local
from soundalike.storage.files import (
    Data,
    File,
    arrays_bytes,
    arrays_from,
    describe_file,
    read_file,
    table_bytes,
    table_from,
    write_file,
)
from soundalike.storage.manifest import Kind, Shard
from soundalike.storage.migrate import is_chunked, read_chunked
from soundalike.storage.phones import SEGMENTS, Stored, phones_by_utterance, segment_table, units_of
from soundalike.storage.places import relocated
from soundalike.storage.store import Store

UTTERANCES, FAISS = "utterances.arrow", "index.faiss"
_ROWS = 512  # of a table that become objects at once
_ARRAYS, _BLOCKS = "frames.zarr/", "blocks.arrow"
_CHUNKS = {"frames": f"{_ARRAYS}frames/c/0/0", "labels": f"{_ARRAYS}labels/c/0"}
_FIELDS = ("id", "audio", "text", "speaker", "gender", "start", "end", "channel")
_SCHEMA = pa.schema(
    [
        *((name, pa.string()) for name in _FIELDS[:5]),
        ("start", pa.float64()),
        ("end", pa.float64()),
        ("channel", pa.int32()),
        ("columns", pa.map_(pa.string(), pa.string())),
        ("checksum", pa.string()),
        ("duration", pa.float64()),
        ("words", pa.list_(pa.string())),
        ("frames", pa.int32()),
        ("track", pa.int32()),
    ]
)


def write_shard(store: Store, utterances: Sequence[Any], *, added: bool) -> Shard:
    """Of `StoredSteps` or `Stored`, by the store's kind.

    The shard is named by its content, so writing it twice, even at once, is harmless."""
    frames = np.concatenate([stored.frames for stored in utterances])
    contents = _zarr_files(frames=frames, labels=np.concatenate([stored.labels for stored in utterances]))
    contents[_BLOCKS] = arrays_bytes({name: block_sums(contents[path]) for name, path in _CHUNKS.items()})
    contents[UTTERANCES] = table_bytes(_utterance_table(utterances))
    if store.kind is Kind.TRANSDUCER:
        contents[steps.STEPS] = table_bytes(steps.joined([stored.steps for stored in utterances]))
        contents[steps.WORDS] = table_bytes(steps.joined([stored.words for stored in utterances]))
    else:
        contents[SEGMENTS] = table_bytes(segment_table(utterances, units_of(store)))
    if store.has(QUANTISER):
        contents[FAISS] = index.fill_index(store.data(QUANTISER), frames)
    files = [describe_file(path, contents[path]) for path in sorted(contents)]
    name = hashlib.sha256("".join(file.sha256 for file in files).encode()).hexdigest()[:16]
    for path, data in contents.items():
        write_file(store.location, f"shards/{name}/{path}", data)
    placed = tuple(file._replace(path=f"shards/{name}/{file.path}") for file in files)
    seconds = sum(stored.segment.duration for stored in utterances)
    return Shard(name, len(utterances), len(frames), seconds, added, placed)


def rewrite_shards(
    store: Store,
    shards: Sequence[Shard],
    without: Collection[str] = (),
    moved: Mapping[str, str] | None = None,
) -> Shard | None:
    """One shard of all their utterances but those with these ids, if any are left.

    ``moved`` gives the new place of audio files, by their checksums.
    """
    kept = []
    for one in (one for shard in shards for one in read_stored(store, shard)):
        if (utterance := one.segment.utterance).id not in without:
            audio = (moved or {}).get(one.segment.checksum, utterance.audio)
            kept.append(one._replace(segment=replace(one.segment, utterance=replace(utterance, audio=audio))))
    return write_shard(store, kept, added=shards[0].added) if kept else None


def read_utterances(store: str, shard: Shard) -> pa.Table:
    return relocated(read_table(store, shard, UTTERANCES), store)


def read_segments(store: str, shard: Shard) -> Iterator[Segment]:
    table = read_utterances(store, shard)
    return (one for row in range(0, len(table), _ROWS) for one in _segments_of(table.slice(row, _ROWS)))


def find_segments(store: str, shard: Shard, **wanted: set[str]) -> list[Segment]:
    """Those that have one of the wanted values in any of the named columns. A long recording's id finds its cuts."""
    table = read_utterances(store, shard)
    rows = {
        row
        for name, values in wanted.items()
        for row, value in enumerate(table[name].to_pylist())
        if value in values or (name == "id" and whole_id(value) in values)
    }
    return [segment for row in sorted(rows) for segment in _segments_of(table.slice(row, 1))]


def _segments_of(table: pa.Table) -> list[Segment]:
    return [
        Segment(
            Utterance(
                **{name: row[name] for name in _FIELDS}, columns=dict(row["columns"]), track=row.get("track")
            ),
            row["checksum"],
            row["duration"],
            tuple(row["words"]),
        )
        for row in table.to_pylist()
    ]


def read_stored(store: Store, shard: Shard, ids: Container[str] | None = None) -> Iterator[Any]:
    """The inverse of `write_shard`: all its utterances, or those with these ids."""
    (frames, labels), location = shard_arrays(store, shard), store.location
    first = offsets_of(read_utterances(location, shard)["frames"].to_pylist())
    segments, spans = read_segments(location, shard), itertools.starmap(slice, itertools.pairwise(first))
    if store.kind is Kind.TRANSDUCER:
        tables = (
            steps.by_utterance(read_table(location, shard, name)) for name in (steps.STEPS, steps.WORDS)
        )
        for segment, span, *own in zip(segments, spans, *tables, strict=True):
            if ids is None or segment.utterance.id in ids:
                yield steps.StoredSteps(segment, frames[span], *own)
    else:
        aligned = phones_by_utterance(store, read_table(location, shard, SEGMENTS), first)
        for segment, span, (phones, starts) in zip(segments, spans, aligned, strict=True):
            if ids is None or segment.utterance.id in ids:
                yield Stored(segment, frames[span], labels[span].ravel(), phones, starts)


def file_of(shard: Shard, name: str) -> File:
    return next(file for file in shard.files if file.path.endswith("/" + name))


def read_table(store: str, shard: Shard, name: str) -> pa.Table:
    return table_from(_read(store, shard, name))


def shard_arrays(store: Store, shard: Shard) -> tuple[Any, Any]:
    """Its frames and labels, whose rows are read on demand."""
    if is_chunked(shard):
        return read_chunked(store.location, shard)
    sums = cache(lambda: arrays_from(_read(store.location, shard, _BLOCKS)))

    def mapped(name: str, dtype: type) -> MappedRows:
        rows = MappedRows(
            store.location, file_of(shard, _CHUNKS[name]), shard.frames, dtype, lambda: sums()[name]
        )
        return opened_if_local(store.location, rows)

    return mapped("frames", frame_type(store)), mapped("labels", np.int32)


def frame_type(store: Store) -> type:
    return np.int8 if store.kind is Kind.TRANSDUCER else np.float16


def _read(store: str, shard: Shard, name: str) -> Data:
    return read_file(store, file_of(shard, name))


def _zarr_files(**arrays: np.ndarray) -> dict[str, bytes]:
    """Each array is one plain chunk, which can be mapped."""
    import zarr

    held: dict[str, Any] = {}
    group = zarr.create_group(zarr.storage.MemoryStore(held))
    for name, array in arrays.items():
        group.create_array(
            name, data=array, chunks=array.shape, compressors=None, config={"write_empty_chunks": True}
        )
    return {_ARRAYS + key: value.to_bytes() for key, value in held.items()}


def _utterance_table(utterances: Sequence[Any]) -> pa.Table:
    rows = [
        {name: getattr(one.segment.utterance, name) for name in _FIELDS}
        | {name: getattr(one.segment, name) for name in ("checksum", "duration", "words")}
        | {"columns": list(one.segment.utterance.columns.items()), "frames": len(one.frames)}
        | {"track": one.segment.utterance.track}
        for one in utterances
    ]
    return pa.Table.from_pylist(rows, _SCHEMA)
