"""A whole corpus into Parquet parts: again from kept frames, on a second worker, and what to correct in it."""

import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from harness import IN_PROCESS, Bench, Results, Run, figures, soundalike, stored
from learning import listening_once, store_of

from soundalike.audio.read import probe_audio
from soundalike.jobs.parts.selection import most_instructive

MINUTES, SEEDS = 10, 3


def frames(bench: Bench) -> Results:
    store, one = ("--store", store_of(bench, "czech")), ("--workers", 1, *IN_PROCESS)
    _parts(bench, bench.table("czech-dev/100"), "again", *store, *one)  # it compiles the kernels
    first = _parts(bench, bench.table("czech-dev"), "kept", "--keep-frames", *store, *one)
    again = _parts(bench, bench.work / "kept", "again", *store, *one)
    old, new = (pq.read_table(bench.work / name).sort_by("id") for name in ("kept", "again"))
    hours = (old["end"].to_numpy() - old["start"].to_numpy()).sum() / 3600
    size = sum(path.stat().st_size for path in (bench.work / "kept").glob("*.parquet"))
    differing = int((old["text"].to_numpy() != new["text"].to_numpy()).sum())
    return {
        "frames": figures(
            share=again.cpu_seconds / first.cpu_seconds,
            differing=differing,
            mb=size / 1e6 / hours,
            cost=first.cpu_seconds / 3600 / hours,
        )
    }


def workers(bench: Bench) -> Results:
    """An hour of speech on a local Ray, with start-up."""
    one, two = (
        _parts(bench, bench.table("jargon-train/2"), "jargon-parts", "--workers", n, "--address", "local")
        for n in (1, 2)
    )
    return {"workers": figures(gain=one.seconds / two.seconds)}


def selection(bench: Bench) -> Results:
    """Stores of the minutes that `review` chooses, and of twice as many at random. A piece of an utterance has no text to add."""
    parts, every = bench.work / "jargon-parts", bench.utterances("jargon-train")
    soundalike("transcribe", bench.table("jargon-train"), "--format", "parquet", "--output", parts)
    chosen = {one.id for one in most_instructive(str(parts), 60 * MINUTES)}
    picks = {"chosen": [one for one in every if one.id in chosen]}
    seconds = np.array([probe_audio(one).duration for one in every])
    for seed in range(SEEDS):
        order = np.random.default_rng(seed).permutation(len(every))
        picks[f"random-{seed}"] = [every[n] for n in order[np.cumsum(seconds[order]) <= 120 * MINUTES]]
    print(len(chosen), {name: len(own) for name, own in picks.items()})
    stores = {name: stored(bench, f"jargon-{name}", bench.written(name, own)) for name, own in picks.items()}
    with listening_once():
        return {name: bench.evaluate("jargon-dev", store=store) for name, store in stores.items()}


def _parts(bench: Bench, source: Path, name: str, *options: object) -> Run:
    shutil.rmtree(output := bench.work / name, ignore_errors=True)
    return soundalike("transcribe", source, "--format", "parquet", "--output", output, *options, cold=True)
