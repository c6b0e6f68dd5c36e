"""Bring a store's inverted lists in step with its shards."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict
from itertools import groupby, pairwise

import numpy as np

from soundalike.cluster.runner import Runner
from soundalike.jobs.steps.progress import progress
from soundalike.parallel import each
from soundalike.retrieval.centroids import Centroids, lists_for, sample_step, train_centroids
from soundalike.retrieval.exemplars import CENTROIDS, QUANTISER
from soundalike.storage.commits import Writer
from soundalike.storage.files import File, arrays_bytes, write_part
from soundalike.storage.manifest import Kind, Run, Shard
from soundalike.storage.runs import first_rows, index_shard, list_ranges, merge_lists, run_of
from soundalike.storage.shards import shard_arrays
from soundalike.storage.store import Store
from soundalike.transducer.weights import Projection

RUN_FRAMES = 1 << 27  # the most that forgetting one utterance copies
_SMALL_RUNS = 8  # a search visits each, so more are merged
_WIDEST = 160  # dimensions that are indexed. An archive has more, which only DTW sees
Group = tuple[Shard, ...]


def with_lists(runner: Runner, writer: Writer, store: Store) -> Store:
    """Only new shards are indexed, and only the runs that they touch are written. One with a FAISS index is left as it is."""
    if store.has(QUANTISER):
        return store
    store = store if store.has(CENTROIDS) else _with_centroids(runner, writer, store)
    old = {run.shards: run for run in store.manifest.runs}
    runs = (
        old.get(_names(group)) or _run(runner, writer, store, group)
        for group in grouped(store.manifest.shards, old)
    )
    return store.changed(runs=tuple(runs))


def without_index(store: Store) -> Store:
    return store.changed(parts={CENTROIDS: None, QUANTISER: None}, runs=())


def grouped(shards: Sequence[Shard], old: Iterable[Sequence[str]]) -> list[Group]:
    """The shards of each run. What is left of an old run stays together, with any that were rewritten in its midst."""
    owner = {name: n for n, names in enumerate(old) for name in names}
    keys = [owner.get(shard.name, -1) for shard in shards]
    for left, right in pairwise([n for n, key in enumerate(keys) if key >= 0]):
        if keys[left] == keys[right]:
            keys[left:right] = [keys[left]] * (right - left)
    alike = groupby(zip(keys, shards, strict=True), lambda pair: (pair[0], pair[1].added))
    groups = [group for _, pairs in alike for group in _capped([shard for _, shard in pairs])]
    while len(groups) > _SMALL_RUNS + _frames(shards) // RUN_FRAMES:
        pairs = [(_frames(a + b), n) for n, (a, b) in enumerate(pairwise(groups)) if a[0].added == b[0].added]
        if not pairs or min(pairs)[0] > RUN_FRAMES:
            break
        n = min(pairs)[1]
        groups[n : n + 2] = [groups[n] + groups[n + 1]]
    return groups


def _capped(shards: Sequence[Shard]) -> Iterator[Group]:
    group, frames = list[Shard](), 0
    for shard in shards:
        if group and frames + shard.frames > RUN_FRAMES:
            yield tuple(group)
            group, frames = [], 0
        group.append(shard)
        frames += shard.frames
    yield tuple(group)


def _frames(shards: Sequence[Shard]) -> int:
    return sum(shard.frames for shard in shards)


def _names(shards: Sequence[Shard]) -> tuple[str, ...]:
    return tuple(shard.name for shard in shards)


def _with_centroids(runner: Runner, writer: Writer, store: Store) -> Store:
    """Of the fitted shards, so that they owe nothing to what was added."""
    shards, frames = store.fitted_shards, _frames(store.manifest.shards)
    key = CENTROIDS, _names(shards), frames
    if recalled := writer.recall(key):
        count, (file,) = recalled
    else:
        step, first = sample_step(_frames(shards)), first_rows(shards)
        samples = [
            runner.submit(_sample, store.changed(shards=()), shard, -first[shard.name] % step, step)
            for shard in shards
        ]
        count, file = runner.get(runner.submit(_write_centroids, store.location, lists_for(frames), *samples))
        writer.record(key, count, [file])
    return store.changed(index=f"{count} lists", lists=count, parts={CENTROIDS: file})


def _keys(store: Store) -> Callable[[np.ndarray], np.ndarray]:
    """From stored frames to the vectors that are indexed."""
    return Projection(**store.arrays("projection")).keys if store.kind is Kind.TRANSDUCER else np.asarray


def _sample(store: Store, shard: Shard, start: int, step: int) -> np.ndarray:
    return _keys(store)(shard_arrays(store, shard)[0][: shard.frames][start::step]).astype(np.float16)


def _write_centroids(location: str, lists: int, *samples: np.ndarray) -> tuple[int, File]:
    sample = np.concatenate(samples)
    centroids = train_centroids(sample, lists, min(sample.shape[1], _WIDEST))
    return centroids.count, write_part(location, arrays_bytes(centroids.to_arrays()))


def _run(runner: Runner, writer: Writer, store: Store, shards: Group) -> Run:
    """Each new shard is sorted by list, and then each range of lists is gathered from all of them."""
    key, names = ("run", store.manifest.parts[CENTROIDS], _names(shards)), set(_names(shards))
    if recalled := writer.recall(key):
        return Run.from_dict(recalled[0])
    sources = [run for run in store.manifest.runs if names.intersection(run.shards)]
    known, light = {name for run in sources for name in run.shards}, store.changed(shards=())
    new = [shard for shard in shards if shard.name not in known]
    with progress("Indexing", sum(shard.seconds for shard in new), speech=True) as advance:
        for shard, run in zip(
            new, each(runner, _index_shard, ((light, shard) for shard in new)), strict=True
        ):
            sources.append(run)
            advance(shard.seconds)
    if (run := sources[0]).shards != _names(shards):
        shared, written = (store.location, runner.put(sources), runner.put(shards)), []
        ranges = list_ranges(_centroids(light), _frames(shards))
        with progress("Merging lists", len(ranges)) as advance:
            for one in each(runner, merge_lists, ((*shared, own) for own in ranges)):
                written.append(one)
                advance(1)
        run = run_of(shards, written)
    if len(new) > 1:  # one is quickly done again
        writer.record(key, asdict(run), list(run.files))
    return run


def _centroids(store: Store) -> Centroids:
    return Centroids.from_arrays(store.arrays(CENTROIDS))


def _index_shard(store: Store, shard: Shard) -> Run:
    return index_shard(store, _centroids(store), _keys(store), shard)
