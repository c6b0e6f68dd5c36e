"""Search in stores of growing size, through the product's own shard writer and index.

The speech is libri-train's 5.3 hours as mfcc frames. Beyond them the frames are synthetic: each copy's residual from its Gaussian
is mixed with that of other speech, until on average it lies as far from its original as another speaker's nearest frame does.
Queries are frames of libri-dev.
"""

import argparse
import json
import os
import pickle
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import faiss
import numpy as np
from harness import IN_PROCESS, Bench, private_peak, soundalike, stored
from threadpoolctl import threadpool_limits

from soundalike.arrays import group_by, offsets_of
from soundalike.audio.read import read_audio
from soundalike.cluster.connect import connect
from soundalike.cluster.holder import LocalShards
from soundalike.cluster.placement import share_out
from soundalike.hmm.acoustics.gmm import Gmms
from soundalike.hmm.methods import template_search
from soundalike.hmm.model import Model
from soundalike.jobs.steps.lists import with_lists, without_index
from soundalike.jobs.steps.shards import SHARD_SECONDS
from soundalike.retrieval.neighbours import find_neighbours
from soundalike.storage.commits import creating
from soundalike.storage.shards import Stored, read_stored, shard_arrays, write_shard
from soundalike.storage.store import Store, read_store

NEIGHBOURS, RECALL, JUDGED = 48, 0.9, 30  # every so many query frames are searched exactly


class Voices(NamedTuple):
    real: list[Stored]
    components: np.ndarray  # of the mixtures, for each frame
    residuals: np.ndarray  # each frame's from its component, in standard deviations
    gmms: Gmms
    kept: float  # the correlation of a copy with its original

    @classmethod
    def of(cls, store: Store) -> "Voices":
        real = [one for shard in store.manifest.shards for one in read_stored(store, shard)]
        gmms = Model(store).gmms
        frames = np.concatenate([one.frames for one in real], dtype=np.float32)
        order, first = group_by(np.concatenate([one.labels for one in real]), store.fitted.states)
        components = np.empty(len(frames), np.int64)
        for rows, (low, high) in zip(np.split(order, first[1:-1]), pairwise(gmms.first), strict=True):
            own = Gmms(
                np.arange(high - low + 1),
                *(column[low:high] for column in (gmms.weights, gmms.means, gmms.variances)),
            )
            components[rows] = low + own.log_likelihoods(frames[rows]).argmax(axis=1)
        speakers = np.repeat(
            [one.segment.utterance.speaker for one in real], [len(one.frames) for one in real]
        )
        apart = [
            faiss.knn(frames[speakers == name][::1000], frames[speakers != name], 1)[0].mean()
            for name in np.unique(speakers)[::4]
        ]
        frames -= gmms.means[components]
        kept = 1 - np.mean(apart) / 2 / np.square(frames).sum(axis=1).mean()
        return cls(real, components, frames / np.sqrt(gmms.variances[components]), gmms, float(kept))

    def speech(self) -> Iterator[Stored]:
        yield from (
            self.real[n] for n in np.random.default_rng(0).permutation(len(self.real))
        )  # a small store has all the speakers
        random, first = np.random.default_rng(0), offsets_of(len(one.frames) for one in self.real)
        for copy in count(1):
            for one, (start, stop) in zip(self.real, pairwise(first), strict=True):
                own, other = self.components[start:stop], random.integers(first[-1] - (stop - start))
                mixed = (
                    self.kept * self.residuals[start:stop]
                    + (1 - self.kept**2) ** 0.5 * self.residuals[other:][: len(own)]
                )
                frames = self.gmms.means[own] + np.sqrt(self.gmms.variances[own]) * mixed
                utterance = one.segment.utterance
                utterance = replace(
                    utterance, id=f"{utterance.id}-{copy}", speaker=f"{utterance.speaker}-{copy}"
                )
                yield one._replace(
                    segment=replace(one.segment, utterance=utterance), frames=frames.astype(np.float16)
                )


def grown(base: Store, location: Path, hours: float, speech: Iterator[Any]) -> None:
    """A store like ``base``, filled with so much of this speech."""
    bare = without_index(base).changed(shards=())
    with creating(location) as writer, connect("none", 1, lambda: True) as runner:
        store, shards = replace(bare.in_memory(), location=writer.location).written(), []
        for start in np.arange(0, hours * 3600, SHARD_SECONDS):
            utterances, left = [], min(SHARD_SECONDS, hours * 3600 - start)
            while left > 0:
                utterances.append(next(speech))
                left -= utterances[-1].segment.duration
            shards.append(write_shard(store, utterances, added=False))
        own = template_search(sum(shard.frames for shard in shards))
        methods = {name: {**settings, **own} for name, settings in store.manifest.methods.items()}
        writer.publish(with_lists(runner, writer, store.changed(shards=tuple(shards), methods=methods)))


def frames_in(store: Store) -> Iterator[np.ndarray]:
    for shard in store.manifest.shards:
        yield shard_arrays(store, shard)[0][: shard.frames].astype(np.float32)


def exact(store: Store, queries: np.ndarray) -> np.ndarray:
    heap, first = faiss.ResultHeap(len(queries), NEIGHBOURS), 0
    for frames in frames_in(store):
        distances, rows = faiss.knn(queries, frames, NEIGHBOURS)
        heap.add_result(distances, rows + first)
        first += len(frames)
    heap.finalize()
    return heap.I


def recall_of(ids: np.ndarray, truth: np.ndarray) -> float:
    return float(np.mean([np.isin(true, row).mean() for row, true in zip(ids, truth, strict=True)]))


def least(enough: Callable[[int], bool], most: int = 2048) -> int | None:
    low, high = 0, 1
    while not enough(high):
        if (low := high) >= most:
            return None
        high *= 2
    while high - low > 1:
        low, high = (low, middle) if enough(middle := (low + high) // 2) else (middle, high)
    return high


def microseconds(search: Callable[[np.ndarray], object], queries: Sequence[np.ndarray]) -> float:
    """An utterance at a time, by the wall clock."""
    started = time.perf_counter()
    for frames in queries:
        search(frames)
    return round((time.perf_counter() - started) / sum(map(len, queries)) * 1e6, 1)


def timed(location: str, file: str, probes: str) -> None:
    """In a process of its own. The first pass reads the disk and checks the blocks."""
    store, queries = read_store(location), list(np.load(file).values())
    shards, centroids = LocalShards(store), Model(store).quantiser
    find_neighbours(shards, centroids, queries[0][:1], NEIGHBOURS, 1)
    passes = [
        microseconds(lambda f: find_neighbours(shards, centroids, f, NEIGHBOURS, int(probes)), queries)
        for _ in range(4)
    ]
    print(json.dumps({"microseconds_per_frame": min(passes[1:]), "cold_microseconds_per_frame": passes[0]}))


def from_disk(store: Store, *arguments: object) -> tuple[str, float, int]:
    """The output, seconds and peak private bytes of a Python process, with none of the store in the page cache."""
    for file in store.manifest.files():
        with open(Path(store.location, file.path), "rb") as opened:
            os.posix_fadvise(opened.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    return private_peak(*arguments, OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")


class Metered(LocalShards):
    sent = 0

    def ask(self, function: Callable[..., Any], requests: Mapping[int, Sequence[Any]]) -> list[Any]:
        answers = super().ask(function, requests)
        self.sent += sum(len(pickle.dumps(message)) for message in (*requests.values(), *answers))
        return answers


def traffic(store: Store, queries: Sequence[np.ndarray], probes: int, actors: int) -> int:
    """Bytes a frame, both ways, as they are pickled."""
    shards, centroids = Metered(store, share_out(store.manifest, actors)), Model(store).quantiser
    for frames in queries:
        find_neighbours(shards, centroids, frames, NEIGHBOURS, probes)
    return round(shards.sent / sum(map(len, queries)))


def peer(
    store: Store, queries: Sequence[np.ndarray], judged: np.ndarray, truth: np.ndarray
) -> dict[str, Any]:
    """The quickest at the same recall of some FAISS indexes in memory, which share their lists."""
    from faiss.contrib.ivf_tools import add_preassigned

    frames = np.concatenate(list(frames_in(store)))
    lists = int(2.5 * len(frames) ** 0.5)
    width = frames.shape[1]
    sample = frames[:: 1 + len(frames) // 50_000].copy()
    means = faiss.Kmeans(width, lists, niter=8, max_points_per_centroid=40)
    means.train(frames)
    assigned, found, flat = means.assign(frames)[1], [], faiss.IndexFlatL2(width)
    (graph := faiss.IndexHNSWFlat(width, 32)).add(means.centroids)
    flat.add(frames)
    for pieces in (0, width // 2, width):
        index = (
            faiss.IndexIVFPQ(graph, width, lists, pieces, 4)
            if pieces
            else faiss.IndexIVFScalarQuantizer(graph, width, lists, faiss.ScalarQuantizer.QT_8bit)
        )
        index.train(sample)
        add_preassigned(index, frames, assigned)
        index = faiss.IndexIVFPQFastScan(index) if pieces else index
        whole = faiss.IndexRefine(index, flat) if pieces else index
        for factor in (1.5, 3, 6) if pieces else (1,):

            def enough(probes: int, index: Any = index, whole: Any = whole, factor: float = factor) -> bool:
                index.nprobe, graph.hnsw.efSearch = probes, probes + 16
                if whole is not index:
                    whole.k_factor = factor
                return recall_of(whole.search(judged, NEIGHBOURS)[1], truth) >= RECALL

            if (probes := least(enough, 512)) and enough(probes):
                code = f"PQ{pieces}x4fsr,RFlat" if pieces else "SQ8"
                each = min(
                    microseconds(lambda f, whole=whole: whole.search(f, NEIGHBOURS), queries)
                    for _ in range(2)
                )
                found.append((each, f"IVF{lists}_HNSW32,{code}; nprobe {probes}, k_factor {factor}"))
    return dict(zip(("faiss_microseconds_per_frame", "faiss_index"), min(found), strict=True))


def measured(bench: Bench, hours: float, with_peer: bool) -> dict[str, Any]:
    base = read_store(
        str(
            stored(
                bench,
                "libri-mfcc",
                bench.table("libri-train"),
                front_end="mfcc",
                lm_text=bench.data / "text",
            )
        )
    )
    location = bench.work / f"scale-{hours:g}"
    if not (location / "manifest.json").exists():
        started = time.process_time()
        grown(base, location, hours, Voices.of(base).speech())
        print(
            f"{hours:g} hours made, written and indexed in {time.process_time() - started:.0f} CPU s",
            file=sys.stderr,
        )
    store, speech = read_store(str(location)), bench.utterances("libri-dev")[::12]
    model, shards = Model(store), LocalShards(store)
    queries = [model.frames(model.front_end.extract(read_audio(one, print))) for one in speech]
    np.savez(asked := bench.work / "scale-queries.npz", *queries)
    judged = np.concatenate(queries)[::JUDGED].copy()
    if not (known := location.with_name(f"{location.name}-{store.contents()[:8]}.npy")).exists():
        np.save(known, exact(store, judged))
    truth = np.load(known)

    def recall(probes: int) -> float:
        return recall_of(find_neighbours(shards, model.quantiser, judged, NEIGHBOURS, probes).ids, truth)

    probes = least(lambda probes: recall(probes) >= RECALL) or 2048
    line = {
        "hours": hours,
        "recall": round(recall(probes), 3),
        "probes": probes,
        "lists": store.manifest.lists,
    }
    line["synthetic_neighbours"] = round(
        float((truth >= sum(one.frames for one in base.manifest.shards)).mean()), 2
    )
    line |= {f"bytes_per_frame_{n}_actors": traffic(store, queries[:4], probes, n) for n in (8, 32)}
    shards = None  # pages that are mapped stay in the cache
    output, _, private = from_disk(
        store, "-c", "import scale, sys; scale.timed(*sys.argv[1:])", location, asked, probes
    )
    line |= json.loads(output) | {
        "private_bytes": private,
        "store_bytes": sum(one.size for one in store.manifest.files()),
    }
    soundalike("transcribe", speech[0].audio, "--store", base.location)  # so that the kernels are compiled
    _, seconds, private = from_disk(
        store, "-m", "soundalike", "transcribe", speech[0].audio, "--store", location, *IN_PROCESS
    )
    line |= {"first_transcript_seconds": round(seconds, 1), "transcribe_private_bytes": private}
    return line | (peer(store, queries, judged, truth) if with_peer else {})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the corpora; see docs/benchmarks.md")
    parser.add_argument(
        "work", type=Path, help="a folder for the stores: 50 MB an hour, and 20 more while they are made"
    )
    parser.add_argument("--hours", type=float, nargs="+", default=[3, 30, 300])
    parser.add_argument(
        "--peer",
        type=float,
        nargs="*",
        default=[30],
        metavar="HOURS",
        help="the sizes at which FAISS is timed too",
    )
    parser.add_argument("--json", action="store_true", help="an object on a line for each size")
    options = parser.parse_args()
    faiss.cvar.distance_compute_blas_threshold = 20  # or exact search uses no matrix products
    for hours in options.hours:
        with threadpool_limits(1):
            line = measured(Bench(options.data, options.work), hours, hours in options.peer)
        print(
            json.dumps(line)
            if options.json
            else ", ".join(f"{name} {value}" for name, value in line.items()),
            flush=True,
        )


if __name__ == "__main__":
    main()
