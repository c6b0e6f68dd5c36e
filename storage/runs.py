"""A store's inverted lists on disk. A run has the entries of some consecutive shards, in files of consecutive lists."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from soundalike.arrays import offsets_of
from soundalike.retrieval import entries as coded
from soundalike.retrieval.centroids import Centroids
from soundalike.retrieval.lists import Partition
from soundalike.storage.blocks import MappedRows, block_sums, opened_if_local
from soundalike.storage.files import File, arrays_bytes, arrays_from, read_file, write_part
from soundalike.storage.manifest import INDEX, Lists, Run, Shard
from soundalike.storage.shards import shard_arrays
from soundalike.storage.store import Store

_FILE_BYTES = 128 << 20
_BLOCK = 1 << 16  # frames


class Written(NamedTuple):
    lists: Lists | None  # if they have any entry
    counts: np.ndarray  # of each state's frames


def run_of(shards: Sequence[Shard], written: Sequence[Written]) -> Run:
    counts = np.sum([one.counts for one in written], axis=0)
    files = tuple(one.lists for one in written if one.lists)
    return Run(
        tuple(shard.name for shard in shards),
        tuple(shard.frames for shard in shards),
        tuple(counts.tolist()),
        files,
    )


def list_ranges(centroids: Centroids, frames: int) -> list[range]:
    """One for each file of a run of so many frames."""
    count = min(centroids.count, -(-frames * coded.entry_size(centroids.width) // _FILE_BYTES))
    return [range(centroids.count * n // count, centroids.count * (n + 1) // count) for n in range(count)]


def index_shard(
    opened: Store, centroids: Centroids, keys: Callable[[np.ndarray], np.ndarray], shard: Shard
) -> Run:
    """A run of this shard alone. ``keys`` turns stored frames into the vectors that are indexed."""
    store, states = opened.location, opened.fitted.states
    (frames, labels), lists = shard_arrays(opened, shard), np.empty(shard.frames, np.int32)
    entries = np.empty((shard.frames, coded.entry_size(centroids.width)), np.int8)
    for start in range(0, shard.frames, _BLOCK):
        rows = slice(start, min(start + _BLOCK, shard.frames))
        block = keys(frames[rows])[:, : centroids.width].astype(np.float32)
        lists[rows] = centroids.assign(block)
        entries[rows] = coded.encode(block, centroids.of(lists[rows]), np.r_[rows], labels[rows].ravel())
    files = []
    for own in list_ranges(centroids, shard.frames):
        held = (lists >= own.start) & (lists < own.stop)
        files.append(_write(store, lists[held], entries[held], states))
    return run_of([shard], files)


def merge_lists(store: str, runs: Sequence[Run], shards: Sequence[Shard], wanted: range) -> Written:
    """One file of a run of these shards. The runs have all their entries, each once, and perhaps others."""
    first, lists, entries = first_rows(shards), [], []
    for run in runs:
        starts = offsets_of(run.frames)
        moves = np.array([first.get(name, 0) for name in run.shards]) - starts[:-1]
        for part in partitions_of(store, run, 0, wanted):
            low, high = np.searchsorted(part.lists, (wanted.start, wanted.stop))
            span = part.first[[low, high]].astype(np.int64)
            own = part.entries.covering(span[None])[slice(*span)]
            shard = np.searchsorted(starts, own.view(np.int32)[:, coded.ROW], side="right") - 1
            kept = np.array([name in first for name in run.shards])[shard]
            entries.append(own.compress(kept, axis=0))
            entries[-1].view(np.int32)[:, coded.ROW] += moves[shard[kept]].astype(np.int32)
            lists.append(np.repeat(part.lists[low:high], np.diff(part.first[low : high + 1]))[kept])
    if not entries:
        return Written(None, np.zeros(len(runs[0].counts), np.int64))
    joined = np.concatenate(entries)
    entries.clear()
    return _write(store, np.concatenate(lists), joined, len(runs[0].counts))


def first_rows(shards: Sequence[Shard]) -> Mapping[str, int]:
    return dict(
        zip(
            (shard.name for shard in shards),
            offsets_of(shard.frames for shard in shards).tolist(),
            strict=False,
        )
    )


def partitions_of(store: str, run: Run, first_id: int, wanted: range) -> Iterator[Partition]:
    for own in run.lists:
        if own.first < wanted.stop and own.stop > wanted.start:
            yield _Stored(store, own, first_id)


class _Stored:
    """A `Partition`."""

    def __init__(self, store: str, lists: Lists, first_id: int) -> None:
        self.first_id, self.range = first_id, (lists.first, lists.stop)
        self._store, self._file = store, lists.directory
        rows = MappedRows(store, lists.entries, lists.size, np.int8, lambda: self._directory["blocks"])
        self.entries = opened_if_local(store, rows)

    @cached_property
    def _directory(self) -> dict[str, np.ndarray]:
        return arrays_from(read_file(self._store, self._file))

    @property
    def lists(self) -> np.ndarray:
        return self._directory["lists"]

    @property
    def first(self) -> np.ndarray:
        return self._directory["first"]


def _write(store: str, lists: np.ndarray, entries: np.ndarray, states: int) -> Written:
    """By list and then by row, so the file is the same however its entries came together."""
    numbers = entries.view(np.int32)
    counts = np.bincount(numbers[:, coded.LABEL], minlength=states)
    if not len(lists):
        return Written(None, counts)
    order = np.argsort(lists.astype(np.int64) << 32 | numbers[:, coded.ROW], kind="stable")
    data, lists = entries.take(order, axis=0).reshape(-1).data, lists[order]
    first = np.flatnonzero(np.diff(lists, prepend=-1, append=-1))
    directory = {"lists": lists[first[:-1]], "first": first.astype(np.int32), "blocks": block_sums(data)}
    files: list[File] = [write_part(store, one, INDEX) for one in (arrays_bytes(directory), data)]
    return Written(Lists(int(lists[0]), int(lists[-1]) + 1, len(lists), *files), counts)
