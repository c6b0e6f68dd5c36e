"""How work grows with workers, corpus size and sweep size."""

import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile
import soxr
from harness import Bench, main, soundalike, write_table
from threadpoolctl import threadpool_limits

from soundalike.audio.read import RATE, read_audio
from soundalike.cluster.holder import ShardHolder
from soundalike.corpus.utterance import Utterance
from soundalike.recognition.model import Model
from soundalike.retrieval.exemplars import Exemplars
from soundalike.retrieval.neighbours import find_neighbours
from soundalike.storage.store import read_store

SPEEDS = (0.9, 0.92, 0.94, 0.97, 1.0, 1.02, 1.04, 1.06, 1.08, 1.1)
NEIGHBOURS = 48
_PRODUCTS = """
import numpy as np, time
a = np.ones((512, 512), "f"); started = time.monotonic()
for _ in range(1500): a @ a
print(time.monotonic() - started)
"""


def workers(bench: Bench) -> None:
    store = bench.store("libri")
    one, two = (
        bench.evaluate(store, "libri-dev", "--workers", n, "--address", "local", cold=True) for n in (1, 2)
    )
    print(
        f"one worker {one.seconds:.0f} s, two {two.seconds:.0f} s: {one.seconds / two.seconds:.2f} times as fast"
    )
    for run in (one, two):
        print(
            f"{run.result['audio_seconds'] / run.cpu_seconds:.1f} s of audio per CPU second, {run.memory_gb:.1f} GB"
        )


def machine(_: Bench) -> None:
    """What a second process gains on plain matrix products: the most that a second worker can."""

    def seconds(copies: int) -> float:
        command, environment = [sys.executable, "-c", _PRODUCTS], {"OPENBLAS_NUM_THREADS": "1"}
        running = [subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) for _ in range(copies)]
        return max(float(process.communicate()[0]) for process in running)

    print(f"two processes multiply matrices {2 * seconds(1) / seconds(2):.2f} times as fast as one")


def sweep(bench: Bench) -> None:
    store, output, recipe = bench.store("an4"), bench.work / "sweep", bench.work / "sweep.toml"
    shutil.rmtree(output, ignore_errors=True)
    grid = "word_cost = [-2, 0, 2, 4]\nbeam = [12, 18]\nneighbours = [16, 48, 96]"
    recipe.write_text(
        f"[corpora.an4]\nstore = '{store}'\ntest = '{bench.table('an4-dev')}'\n[decode]\n{grid}"
    )
    one = bench.evaluate(store, "an4-dev", "--address", "local", cold=True)
    many = soundalike("sweep", recipe, "--output", output, "--address", "local", cold=True)
    print(
        f"one evaluation {one.seconds:.0f} s ({one.cpu_seconds:.0f} CPU), 24 cells {many.seconds:.0f} s ({many.cpu_seconds:.0f} CPU)"
    )


def perturbed(bench: Bench) -> Path:
    """Ten copies of libri-train, made by speed perturbation and noise at 15 to 35 dB."""
    folder = bench.work / "perturbed"
    if (table := folder / "all.tsv").exists():
        return table
    folder.mkdir(exist_ok=True)
    noises = [
        read_audio(Utterance("", str(path)), print) for path in sorted((bench.data / "noise").iterdir())
    ]
    noises = [np.resize(noise / noise.std(), 120 * RATE) for noise in noises]

    def copies(numbered: tuple[int, Utterance]) -> list[Utterance]:
        random, utterance, rows = np.random.default_rng(numbered[0]), numbered[1], []
        clean = read_audio(utterance, print)
        for speed in SPEEDS:
            samples = soxr.resample(clean, RATE * speed, RATE, "LQ")
            noise = noises[random.integers(len(noises))][random.integers(60 * RATE) :][: len(samples)]
            samples += noise * (samples.std() * np.float32(10 ** -random.uniform(0.75, 1.75)))
            name = f"{utterance.id}-{speed}"
            soundfile.write(folder / f"{name}.wav", (samples.clip(-1, 1) * 32767).astype(np.int16), RATE)
            rows.append(replace(utterance, id=name, audio=f"{name}.wav"))
        return rows

    with ThreadPoolExecutor(2) as pool:
        made = list(pool.map(copies, enumerate(bench.utterances("libri-train"))))
    return write_table(table, (row for speed in zip(*made, strict=True) for row in speed))


def large_store(bench: Bench) -> Path:
    return bench.store("libri", "mfcc", train=perturbed(bench))


def tenfold(bench: Bench) -> None:
    for store in (bench.store("libri", "mfcc"), large_store(bench)):
        run, about = bench.built(store), soundalike("info", "--store", store, "--json").result
        print(
            f"{about['seconds'] / 3600:.1f} h, {about['shards']} shards, {about['index']}, {about['bytes'] / 1e9:.2f} GB: "
            f"{run.seconds:.0f} s, {run.cpu_seconds:.0f} CPU s, largest worker {run.worker_memory_gb:.2f} GB"
        )


def recall(bench: Bench) -> None:
    """Against exact search, for frames of libri-dev, on one core."""
    utterances = bench.utterances("libri-dev")[::24]
    for location in (bench.store("libri", "mfcc"), large_store(bench)):
        store = read_store(str(location))
        model, shards = Model(store), ShardHolder(store)
        frames = [model.frames(model.front_end.extract(read_audio(one, print))) for one in utterances]
        (truth,) = shards.map(_exact, np.concatenate(frames)[::30])
        for probes in (4, 8, 12, 16, 24, 32, 48, 64):
            with threadpool_limits(1):
                find_neighbours(shards, model.quantiser, frames[0][:9], NEIGHBOURS, probes)
                started = time.process_time()
                ids = np.concatenate(
                    [find_neighbours(shards, model.quantiser, f, NEIGHBOURS, probes).ids for f in frames]
                )
                each = (time.process_time() - started) / len(ids)
            found = np.mean([np.isin(row, true).mean() for row, true in zip(ids[::30], truth, strict=True)])
            print(f"{store.manifest.index}, {probes} probes: recall {found:.3f}, {each * 1e6:.0f} us a frame")


def _exact(exemplars: Exemplars, queries: np.ndarray) -> np.ndarray:
    import faiss

    heap = faiss.ResultHeap(len(queries), NEIGHBOURS)
    for start in range(0, len(exemplars.frames), 1 << 20):
        distances, rows = faiss.knn(
            queries, exemplars.frames[start : start + (1 << 20)].astype(np.float32), NEIGHBOURS
        )
        heap.add_result(distances, rows + start)
    heap.finalize()
    return heap.I


if __name__ == "__main__":
    main(machine, workers, sweep, tenfold, recall)
