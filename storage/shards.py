"""Shards: whole utterances in recorded order, as zarr arrays, Arrow tables and a FAISS index."""

import hashlib
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from soundalike.acoustics.alignment import WORD
from soundalike.acoustics.gmm import Mixtures
from soundalike.acoustics.states import LEFT, POSITION, RIGHT, SILENCE_NAME, UNIT, States
from soundalike.arrays import offsets_of
from soundalike.corpus.ids import whole_id
from soundalike.corpus.segment import Segment
from soundalike.corpus.utterance import Utterance
from soundalike.retrieval import index
from soundalike.retrieval.exemplars import AlignedSpans, Exemplars
from soundalike.scorers.acoustic_model import POSTERIORS
from soundalike.storage.files import Data, describe_file, read_file, table_bytes, table_from, write_file
from soundalike.storage.manifest import Shard
from soundalike.storage.store import Store

_CHUNK = 1 << 18  # frames
_ARRAYS = "frames.zarr/"
_FIELDS = ("id", "audio", "text", "speaker", "gender", "start", "end", "channel")
_UTTERANCES = pa.schema(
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


def write_shard(
    store: str, utterances: Sequence[Stored], units: Sequence[str], quantiser: Data, *, added: bool
) -> Shard:
    """The shard is named by its content, so writing it twice, even at once, is harmless."""
    frames = np.concatenate([stored.frames for stored in utterances])
    contents = _zarr_files(frames=frames, labels=np.concatenate([stored.labels for stored in utterances]))
    contents["utterances.arrow"] = table_bytes(_utterance_table(utterances))
    contents["segments.arrow"] = table_bytes(_segment_table(utterances, units))
    contents["index.faiss"] = index.fill_index(quantiser, frames)
    files = [describe_file(path, contents[path]) for path in sorted(contents)]
    name = hashlib.sha256("".join(file.sha256 for file in files).encode()).hexdigest()[:16]
    for path, data in contents.items():
        write_file(store, f"shards/{name}/{path}", data)
    placed = tuple(file._replace(path=f"shards/{name}/{file.path}") for file in files)
    seconds = sum(stored.segment.duration for stored in utterances)
    return Shard(name, len(utterances), len(frames), seconds, added, placed)


def rewrite_shards(store: Store, shards: Sequence[Shard], without: Collection[str] = ()) -> Shard | None:
    """One shard of all their utterances but those with these ids, if any are left."""
    units = States.from_arrays(store.arrays("states")).units
    stored = (one for shard in shards for one in read_stored(store.location, shard, units))
    if not (kept := [one for one in stored if one.segment.utterance.id not in without]):
        return None
    return write_shard(store.location, kept, units, store.data("quantiser"), added=shards[0].added)


def read_utterances(store: str, shard: Shard) -> pa.Table:
    return table_from(_read(store, shard, "utterances.arrow"))


def read_segments(store: str, shard: Shard) -> list[Segment]:
    return _segments_of(read_utterances(store, shard))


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


def read_stored(store: str, shard: Shard, units: Sequence[str]) -> Iterator[Stored]:
    """The inverse of `write_shard`."""
    frames, labels = _read_arrays(store, shard)
    first = offsets_of(read_utterances(store, shard)["frames"].to_pylist())
    table = table_from(_read(store, shard, "segments.arrow"))
    phones, words = _spans(table, first, 0, {unit: i for i, unit in enumerate(units)}, {})
    word = words.containing(phones.start)
    place = np.where(word < 0, -1, word - np.searchsorted(words.utterance, phones.utterance))
    rows = np.column_stack([phones.unit, phones.position, phones.left, phones.right, place]).astype(np.int32)
    first_phone = np.searchsorted(phones.utterance, np.arange(len(first)))
    for i, segment in enumerate(read_segments(store, shard)):
        span, own = slice(first[i], first[i + 1]), slice(first_phone[i], first_phone[i + 1])
        starts = np.append(phones.start[own], span.stop) - span.start
        yield Stored(segment, frames[span], labels[span], rows[own], starts)


def load_exemplars(opened: Store, first_id: int) -> Exemplars:
    """All shards that the manifest lists."""
    store, shards = opened.location, opened.manifest.shards
    units = States.from_arrays(opened.arrays("states")).units
    mixtures = Mixtures.from_arrays(opened.arrays("mixtures")) if opened.has("mixtures") else None
    tables = [read_utterances(store, shard) for shard in shards]
    first_row = offsets_of(map(len, tables))
    utterances = pa.concat_tables(tables)
    first_frame = offsets_of(utterances["frames"].to_pylist())
    frames, labels = np.empty(0, np.float16), np.empty(first_frame[-1], np.int32)
    unit_ids, spellings, segments = {unit: i for i, unit in enumerate(units)}, dict[str, int](), []
    for shard, (row, end) in zip(shards, pairwise(first_row), strict=True):
        own_frames, labels[first_frame[row] : first_frame[end]] = _read_arrays(store, shard)
        if not row:
            frames = np.empty((len(labels), own_frames.shape[1]), np.float16)
        frames[first_frame[row] : first_frame[end]] = own_frames
        table = table_from(_read(store, shard, "segments.arrow"))
        segments.append(_spans(table, first_frame, row, unit_ids, spellings))
    phones, words = (
        AlignedSpans(*map(np.concatenate, zip(*kind, strict=True))) for kind in zip(*segments, strict=True)
    )
    columns = utterances.drop_columns(["words"]).to_pydict()
    joined = index.join_indexes([_read(store, shard, "index.faiss") for shard in shards])
    return Exemplars(
        first_id,
        frames,
        labels,
        first_frame,
        columns,
        phones,
        words,
        list(spellings),
        joined,
        mixtures,
        opened.has(POSTERIORS),
        [run for shard, run in zip(shards, pairwise(first_frame[first_row]), strict=True) if shard.added],
    )


def _read(store: str, shard: Shard, name: str) -> Data:
    return read_file(store, next(file for file in shard.files if file.path.endswith("/" + name)))


def _zarr_files(**arrays: np.ndarray) -> dict[str, bytes]:
    import zarr

    held: dict[str, Any] = {}
    group = zarr.create_group(zarr.storage.MemoryStore(held))
    for name, array in arrays.items():
        chunks = (min(_CHUNK, len(array)), *array.shape[1:])
        options: dict[str, Any] = {"compressors": None} if array.dtype == np.float16 else {}
        group.create_array(name, data=array, chunks=chunks, config={"write_empty_chunks": True}, **options)
    return {_ARRAYS + key: value.to_bytes() for key, value in held.items()}


def _read_arrays(store: str, shard: Shard) -> tuple[np.ndarray, np.ndarray]:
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
    return pa.Table.from_pylist(rows, _UTTERANCES)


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


def _spans(
    table: pa.Table, first_frame: np.ndarray, first_row: int, units: dict[str, int], spellings: dict[str, int]
) -> tuple[AlignedSpans, AlignedSpans]:
    """(phones, words). New spellings are added to ``spellings``."""

    def numbers(name: str) -> np.ndarray:
        column = table[name].chunk(0)
        column = getattr(column, "indices", column)
        return np.frombuffer(column.buffers()[1], f"i{column.type.byte_width}", len(column)).astype(np.int32)

    names = table["unit"].chunk(0).dictionary.to_pylist()
    as_unit = np.array([units.get(name, -1) for name in names], np.int32)
    as_word = np.array([spellings.setdefault(name, len(spellings)) for name in names], np.int32)

    def of_kind(kind: int, ids: np.ndarray) -> AlignedSpans:
        rows = numbers("kind") == kind
        utterance = numbers("utterance")[rows] + np.int32(first_row)
        start, end = (numbers(name)[rows] + first_frame[utterance] for name in ("start", "end"))
        unit, left, right = (ids[numbers(name)[rows]] for name in ("unit", "left", "right"))
        return AlignedSpans(start, end, utterance, unit, left, right, numbers("position")[rows])

    return of_kind(0, as_unit), of_kind(1, as_word)
