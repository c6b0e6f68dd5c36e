"""Shards: whole utterances in recorded order, as zarr arrays and Arrow tables."""

import hashlib
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from soundalike.arrays import offsets_of
from soundalike.corpus.ids import whole_id
from soundalike.corpus.segment import Segment
from soundalike.corpus.utterance import Utterance
from soundalike.hmm.acoustics.alignment import WORD
from soundalike.hmm.acoustics.states import LEFT, POSITION, RIGHT, SILENCE_NAME, UNIT, States
from soundalike.hmm.scorers.acoustic_model import QUANTISER
from soundalike.retrieval import index
from soundalike.retrieval.exemplars import AlignedSpans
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
from soundalike.storage.manifest import Shard
from soundalike.storage.store import Store

UTTERANCES, SEGMENTS, FAISS = "utterances.arrow", "segments.arrow", "index.faiss"
PHONES, WORDS = range(2)  # the kinds of segment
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
    ]
)


class Stored(NamedTuple):
    """One aligned utterance, as a shard keeps it."""

    segment: Segment
    frames: np.ndarray  # float16 [frames, dimensions]
    labels: np.ndarray  # int32 [frames]
    phones: np.ndarray  # int32 [phones, 5]: unit, position, left, right, the word's place or -1
    starts: np.ndarray  # [phones + 1], in frames


def write_shard(store: Store, utterances: Sequence[Stored], *, added: bool) -> Shard:
    """The shard is named by its content, so writing it twice, even at once, is harmless."""
    frames = np.concatenate([stored.frames for stored in utterances])
    contents = _zarr_files(frames=frames, labels=np.concatenate([stored.labels for stored in utterances]))
    contents[_BLOCKS] = arrays_bytes({name: block_sums(contents[path]) for name, path in _CHUNKS.items()})
    contents[UTTERANCES] = table_bytes(_utterance_table(utterances))
    contents[SEGMENTS] = table_bytes(_segment_table(utterances, _units(store)))
    if store.has(QUANTISER):
        contents[FAISS] = index.fill_index(store.data(QUANTISER), frames)
    files = [describe_file(path, contents[path]) for path in sorted(contents)]
    name = hashlib.sha256("".join(file.sha256 for file in files).encode()).hexdigest()[:16]
    for path, data in contents.items():
        write_file(store.location, f"shards/{name}/{path}", data)
    placed = tuple(file._replace(path=f"shards/{name}/{file.path}") for file in files)
    seconds = sum(stored.segment.duration for stored in utterances)
    return Shard(name, len(utterances), len(frames), seconds, added, placed)


def rewrite_shards(store: Store, shards: Sequence[Shard], without: Collection[str] = ()) -> Shard | None:
    """One shard of all their utterances but those with these ids, if any are left."""
    stored = (one for shard in shards for one in read_stored(store, shard))
    if not (kept := [one for one in stored if one.segment.utterance.id not in without]):
        return None
    return write_shard(store, kept, added=shards[0].added)


def _units(store: Store) -> Sequence[str]:
    return States.from_arrays(store.arrays("states")).units


def read_utterances(store: str, shard: Shard) -> pa.Table:
    return table_from(_read(store, shard, UTTERANCES))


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
            Utterance(**{name: row[name] for name in _FIELDS}, columns=dict(row["columns"])),
            row["checksum"],
            row["duration"],
            tuple(row["words"]),
        )
        for row in table.to_pylist()
    ]


def read_stored(opened: Store, shard: Shard) -> Iterator[Stored]:
    """The inverse of `write_shard`."""
    store, units = opened.location, {unit: n for n, unit in enumerate(_units(opened))}
    frames, labels = shard_arrays(store, shard)
    frames, labels = frames[: shard.frames], labels[: shard.frames].ravel()
    first = offsets_of(read_utterances(store, shard)["frames"].to_pylist())
    table = table_from(_read(store, shard, SEGMENTS))
    phones, words = spans_of(table, PHONES, first, 0, units), spans_of(table, WORDS, first, 0, {})
    word = words.containing(phones.start)
    place = np.where(word < 0, -1, word - np.searchsorted(words.utterance, phones.utterance))
    rows = np.column_stack([phones.unit, phones.position, phones.left, phones.right, place]).astype(np.int32)
    first_phone = np.searchsorted(phones.utterance, np.arange(len(first)))
    for i, segment in enumerate(read_segments(store, shard)):
        span, own = slice(first[i], first[i + 1]), slice(first_phone[i], first_phone[i + 1])
        starts = np.append(phones.start[own], span.stop) - span.start
        yield Stored(segment, frames[span], labels[span], rows[own], starts)


def file_of(shard: Shard, name: str) -> File:
    return next(file for file in shard.files if file.path.endswith("/" + name))


def is_current(shard: Shard) -> bool:
    """Formats 1 and 2 have no checksums of blocks."""
    return any(file.path.endswith(_BLOCKS) for file in shard.files)


def shard_arrays(store: str, shard: Shard) -> tuple[Any, Any]:
    """Its frames and labels, whose rows are read on demand. An older shard's are read whole."""
    if not is_current(shard):
        return _read_zarr(store, shard)
    sums = cache(lambda: arrays_from(_read(store, shard, _BLOCKS)))

    def mapped(name: str, dtype: type) -> MappedRows:
        rows = MappedRows(store, file_of(shard, _CHUNKS[name]), shard.frames, dtype, lambda: sums()[name])
        return opened_if_local(store, rows)

    return mapped("frames", np.float16), mapped("labels", np.int32)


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


def _read_zarr(store: str, shard: Shard) -> tuple[np.ndarray, np.ndarray]:
    """zarr reads a missing chunk as zeros, so it sees only files that have been verified."""
    import zarr
    from zarr.core.buffer.cpu import Buffer

    held: dict[str, Any] = {
        file.path.partition(_ARRAYS)[2]: Buffer.from_array_like(np.frombuffer(read_file(store, file), "B"))
        for file in shard.files
        if _ARRAYS in file.path
    }
    memory = zarr.storage.MemoryStore(held, read_only=True)
    frames, labels = (np.asarray(zarr.open_array(memory, path=p, mode="r")[:]) for p in ("frames", "labels"))
    return frames, labels


def _utterance_table(utterances: Sequence[Stored]) -> pa.Table:
    rows = [
        {name: getattr(segment.utterance, name) for name in _FIELDS}
        | {name: getattr(segment, name) for name in ("checksum", "duration", "words")}
        | {"columns": list(segment.utterance.columns.items()), "frames": len(labels)}
        for segment, _, labels, _, _ in utterances
    ]
    return pa.Table.from_pylist(rows, _SCHEMA)


def _segment_table(utterances: Sequence[Stored], units: Sequence[str]) -> pa.Table:
    """Each utterance's phones, then its words. Units and spellings share one dictionary."""
    names = {unit: i for i, unit in enumerate(units)}
    blocks = []
    for row, (segment, _, _, phones, starts) in enumerate(utterances):
        kind = np.zeros(len(phones), int)
        contexts = phones[:, [UNIT, LEFT, RIGHT, POSITION]]
        blocks.append(np.column_stack([kind, kind + row, starts[:-1], starts[1:], contexts]))
        spoken = np.flatnonzero(phones[:, WORD] >= 0)
        places = np.arange(len(segment.words))
        first, last = (np.searchsorted(phones[spoken, WORD], places, side) for side in ("left", "right"))
        ids = [names.setdefault(word, len(names)) for word in (SILENCE_NAME, *segment.words, SILENCE_NAME)]
        spans, kind = (starts[spoken[first]], starts[spoken[last - 1] + 1]), np.ones(len(places), int)
        blocks.append(np.column_stack([kind, kind * row, *spans, ids[1:-1], ids[:-2], ids[2:], kind - 1]))
    kind, utterance, start, end, unit, left, right, position = np.concatenate(blocks).astype(np.int32).T
    dictionary = pa.array(list(names), pa.string())
    return pa.table(
        {
            "kind": pa.DictionaryArray.from_arrays(kind.astype(np.int8), ["phone", "word"]),
            "utterance": utterance,
            "start": start,
            "end": end,
            **{
                name: pa.DictionaryArray.from_arrays(pa.array(ids), dictionary)
                for name, ids in (("unit", unit), ("left", left), ("right", right))
            },
            "position": position.astype(np.int8),
        }
    )


def spans_of(
    table: pa.Table, kind: int, first_frame: np.ndarray, first_row: int, ids: dict[str, int]
) -> AlignedSpans:
    """A table's phones or its words. Names that are new to ``ids`` are added to it."""

    def numbers(name: str) -> np.ndarray:
        column = table[name].chunk(0)
        column = getattr(column, "indices", column)
        return np.frombuffer(column.buffers()[1], f"i{column.type.byte_width}", len(column))

    names, rows = table["unit"].chunk(0).dictionary.to_pylist(), numbers("kind") == kind
    known = np.array([ids.setdefault(name, len(ids)) for name in names], np.int32)
    utterance = numbers("utterance")[rows] + np.int32(first_row)
    start, end = (numbers(name)[rows] + first_frame[utterance] for name in ("start", "end"))
    unit, left, right = (known[numbers(name)[rows]] for name in ("unit", "left", "right"))
    return AlignedSpans(start, end, utterance, unit, left, right, numbers("position")[rows].astype(np.int32))
