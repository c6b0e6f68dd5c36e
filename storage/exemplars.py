"""One holder's share of a store. Frames and lists stay on disk, and each table is loaded when it is first needed."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from soundalike.arrays import offsets_of
from soundalike.retrieval.exemplars import CENTROIDS, AlignedSpans, Exemplars
from soundalike.retrieval.index import join_indexes
from soundalike.storage.blocks import JoinedRows, MappedRows
from soundalike.storage.erased import drop_erased
from soundalike.storage.files import Data, map_file, read_file, table_from, verified
from soundalike.storage.phones import PHONES, SEGMENTS, WORDS, spans_of, units_of
from soundalike.storage.places import relocated
from soundalike.storage.runs import first_rows, partitions_of
from soundalike.storage.shards import FAISS, UTTERANCES, file_of, frame_type, shard_arrays
from soundalike.storage.store import Store


class Share(NamedTuple):
    shards: range  # of the manifest's
    lists: range


def whole(store: Store) -> Share:
    return Share(range(len(store.manifest.shards)), range(store.manifest.lists))


class StoredExemplars(Exemplars):
    def __init__(self, store: Store, share: Share) -> None:
        drop_erased(store)
        manifest, location = store.manifest, store.location
        self._store, self._shards = store, manifest.shards[share.shards.start : share.shards.stop]
        sizes, first = [shard.frames for shard in self._shards], first_rows(manifest.shards)
        self.first_id = sum(shard.frames for shard in manifest.shards[: share.shards.start])
        arrays = [shard_arrays(store, shard) for shard in self._shards]
        width = arrays[0][0].shape[1] if arrays else 0
        self.frames = JoinedRows([one for one, _ in arrays], sizes, (width,), frame_type(store))
        self.labels = JoinedRows([one for _, one in arrays], sizes, (), np.int32)
        self.posteriors, self.derived = store.has("posteriors"), {}
        self.added = [
            rows for shard, rows in zip(self._shards, pairwise(offsets_of(sizes)), strict=True) if shard.added
        ]
        self._large: list[Any] = [one for pair in arrays for one in pair]
        self._mapped: dict[object, Data] = {}
        if store.has(CENTROIDS):
            runs = (run for run in manifest.runs if run.shards[0] in first)
            self.index = [
                part
                for run in runs
                for part in partitions_of(location, run, first[run.shards[0]], share.lists)
            ]
            self._large += [part.entries for part in self.index]
        elif self._shards:
            self.index = join_indexes([read_file(location, file_of(shard, FAISS)) for shard in self._shards])

    def hold_files(self) -> None:
        """Map them all, so that it outlives them."""
        for rows in self._large:
            if isinstance(rows, MappedRows):
                rows.open()
        files = (file for shard in self._shards for file in shard.files if file.path.endswith(".arrow"))
        self._mapped = {file: map_file(self._store.location, file)[0] for file in files}

    @cached_property
    def utterances(self) -> Mapping[str, Sequence[Any]]:  # type: ignore[override]
        table = pa.concat_tables(
            (relocated(own, self._store.location) for own in self.tables(UTTERANCES)),
            promote_options="default",
        )
        return {name: _Column(table[name]) for name in table.column_names}

    @cached_property
    def first_frame(self) -> np.ndarray:  # type: ignore[override]
        return offsets_of(self.utterances["frames"])

    @cached_property
    def phones(self) -> AlignedSpans:  # type: ignore[override]
        return self._spans(PHONES, {unit: n for n, unit in enumerate(units_of(self._store))})

    @property
    def words(self) -> AlignedSpans:  # type: ignore[override]
        return self._words[0]

    @property
    def spellings(self) -> Sequence[str]:  # type: ignore[override]
        return self._words[1]

    @cached_property
    def mixtures(self) -> Mapping[str, np.ndarray] | None:  # type: ignore[override]
        return self._store.arrays("mixtures") if self._store.has("mixtures") else None

    @cached_property
    def _words(self) -> tuple[AlignedSpans, list[str]]:
        spellings = dict[str, int]()
        return self._spans(WORDS, spellings), list(spellings)

    def _spans(self, kind: int, ids: dict[str, int]) -> AlignedSpans:
        rows = offsets_of(shard.utterances for shard in self._shards)
        spans = [
            spans_of(table, kind, self.first_frame, row, ids)
            for table, row in zip(self.tables(SEGMENTS), rows, strict=False)
        ]
        return AlignedSpans(*map(np.concatenate, zip(*spans, strict=True)))

    def tables(self, name: str) -> Iterator[pa.Table]:
        location = self._store.location
        for file in (file_of(shard, name) for shard in self._shards):
            held = self._mapped.get(file)
            yield table_from(read_file(location, file) if held is None else verified(held, location, file))


class _Column(Sequence[Any]):
    """Its values become Python's only while they are looked at."""

    def __init__(self, column: pa.ChunkedArray) -> None:
        self._column = column

    def __len__(self) -> int:
        return len(self._column)

    def __getitem__(self, row: Any) -> Any:
        return self._column[int(row)].as_py()

    def __iter__(self) -> Iterator[Any]:
        return (value for chunk in self._column.chunks for value in chunk.to_pylist())
