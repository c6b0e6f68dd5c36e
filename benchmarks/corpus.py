"""A whole corpus into Parquet parts: again from kept frames, and on a second worker."""

import shutil
from pathlib import Path

import pyarrow.parquet as pq
from harness import IN_PROCESS, Bench, Results, Run, figures, soundalike
from learning import store_of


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
        _parts(bench, bench.table("czech-train"), "hour", "--workers", n, "--address", "local")
        for n in (1, 2)
    )
    return {"workers": figures(gain=one.seconds / two.seconds)}


def _parts(bench: Bench, source: Path, name: str, *options: object) -> Run:
    shutil.rmtree(output := bench.work / name, ignore_errors=True)
    return soundalike("transcribe", source, "--format", "parquet", "--output", output, *options, cold=True)
