"""Word errors, speed and build time, with no tuning flags."""

import shutil

from harness import Bench, main, soundalike

CASES = [
    ("an4", "wav2vec2"),
    ("an4", "mfcc"),
    ("accent", "wav2vec2"),
    ("libri", "wav2vec2"),
    ("libri", "mfcc"),
]
METHODS = ("best", "knn")


def errors(bench: Bench) -> None:
    for corpus, front_end in CASES:
        store = bench.store(corpus, front_end)
        words = soundalike("info", "--store", store, "--json").result["words"]
        runs = {
            name: bench.evaluate(store, f"{corpus}-dev", "--method", name, "--address", "none")
            for name in METHODS
        }
        rates = ", ".join(f"{name} {run.result['wer']:.1%}" for name, run in runs.items())
        print(f"{corpus}, {front_end}, {words:,} words: {rates}")


def speed(bench: Bench) -> None:
    """The whole process, Ray included, with an empty feature cache."""
    run = bench.evaluate(bench.store("libri"), "libri-dev", cold=True)
    rate = run.result["audio_seconds"] / run.cpu_seconds
    print(
        f"libri-dev: {rate:.1f} s of audio per CPU second, {run.seconds:.0f} s in all, {run.memory_gb:.1f} GB"
    )


def cold_build(bench: Bench) -> None:
    store = bench.work / "cold"
    shutil.rmtree(store, ignore_errors=True)
    run = soundalike(
        "build", bench.table("libri-train"), "--store", store, *bench.language("libri"), cold=True
    )
    print(f"libri-train builds in {run.seconds / 60:.1f} min and {run.memory_gb:.1f} GB")


def shards(bench: Bench) -> None:
    """Two builds and transcriptions: one shard in-process, and four on Ray."""
    one, four = (
        soundalike(
            *("transcribe", bench.table("an4-dev"), "--format", "jsonl", "--method", "knn+hmm+template"),
            *(
                "--store",
                bench.store("an4", "wav2vec2", "--shards", count, "--address", where),
                "--address",
                where,
            ),
        ).output.splitlines()
        for count, where in ((1, "none"), (4, "local"))
    )
    print(f"{sum(a != b for a, b in zip(one, four, strict=True))} of {len(one)} jsonl lines differ")


def demo(_: Bench) -> None:
    print(f"demo: {soundalike('demo', cold=True).seconds:.0f} s")


if __name__ == "__main__":
    main(errors, speed, cold_build, shards, demo)
