"""The hybrid network, KL-HMM, isolated words, and the garbage word."""

import json
import shutil
from itertools import pairwise
from pathlib import Path

import numpy as np
import soundfile
from harness import IN_PROCESS, Bench, main, soundalike, write_table
from scipy.signal import butter, sosfilt
from scipy.stats import ttest_rel

import soundalike as api
from soundalike.audio.read import RATE, read_audio
from soundalike.corpus.utterance import Utterance

ISOLATED = """
[[decode]]
method = ["dtw", "dtw+word-posteriors"]
[[decode]]
method = "word-posteriors"
contexts = ["5+15", "0", "5", "15"]
[[decode]]
method = "word-posteriors"
solver = "nonnegative"
penalty = 0.1
"""


def _errors(bench: Bench, corpus: str) -> None:
    """The first run of each method trains and tunes it."""
    store = bench.store(corpus, "mfcc")
    for method in ("hybrid", "kl-hmm"):
        first = soundalike(
            "transcribe", bench.utterances(f"{corpus}-dev")[0].audio, "--store", store, "--method", method
        )
        result = bench.evaluate(store, f"{corpus}-dev", "--method", method, *IN_PROCESS).result
        print(f"{corpus}, mfcc, {method}: {result['wer']:.1%}; the first run took {first.seconds:.0f} s")


def an4(bench: Bench) -> None:
    _errors(bench, "an4")
    store = bench.store("an4", "posterior")
    for method in ("best", "knn", "sparse", "template"):
        print(
            f"an4, posterior, {method}: {bench.evaluate(store, 'an4-dev', '--method', method, *IN_PROCESS).result['wer']:.1%}"
        )


def libri(bench: Bench) -> None:
    _errors(bench, "libri")


def _digits(bench: Bench, front_end: str | None = None, lender: Path | None = None) -> None:
    """Each speaker's first take of each digit is a store, and all takes of the other five are tested."""
    spoken, folder, recipe = bench.utterances("digits"), bench.work / "digits", ISOLATED
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for speaker in sorted({utterance.speaker or "" for utterance in spoken}):
        own = [u for u in spoken if u.speaker == speaker and u.id.endswith("_0")]
        table = write_table(folder / "own.tsv", own)
        api.build(table, store=folder / speaker, front_end=front_end, isolated=True, posteriors=lender)
        lender = lender and folder / speaker  # which lends the same network on
        write_table(folder / f"{speaker}.tsv", [u for u in spoken if u.speaker != speaker])
        recipe += f"[corpora.{speaker}]\nstore = '{speaker}'\ntest = '{speaker}.tsv'\n"
    (folder / "sweep.toml").write_text(recipe)
    right: dict[str, list[float]] = {}
    for cell in api.sweep(folder / "sweep.toml", output=folder / "results", address="none"):
        right.setdefault(cell.name.split(" ", 1)[1], []).append(1 - cell.evaluation.wer)
    for kind, shares in right.items():
        gain = ttest_rel(shares, right["method=dtw"]).confidence_interval()
        print(
            f"{kind}: {np.mean(shares):.1%} right, by store {min(shares):.1%} to {max(shares):.1%}; "
            f"{gain.low:+.1%} to {gain.high:+.1%} against DTW"
        )


def digits(bench: Bench) -> None:
    _digits(bench)


def digits_wav2vec2(bench: Bench) -> None:
    _digits(bench, "wav2vec2")


def digits_borrowed(bench: Bench) -> None:
    _digits(bench, lender=bench.store("libri"))


def _burst(random: np.random.Generator, noises: list[np.ndarray]) -> np.ndarray:
    """A synthetic cough, a synthetic click, or a piece of a noise recording."""
    kind, length = random.integers(3), int(random.uniform(0.2, 0.45) * RATE)
    if kind == 2:
        noise = noises[random.integers(len(noises))]
        return noise[random.integers(len(noise) - length) :][:length] * np.hanning(length) ** 0.5
    band, decay = (
        ((random.uniform(250, 500), random.uniform(1500, 3500)), 0.1) if kind else ((800, 7000), 0.008)
    )
    hiss = sosfilt(butter(2, band, "bandpass", fs=RATE, output="sos"), random.normal(size=length))
    return hiss * np.exp(-np.arange(length) / RATE / decay)


def interrupted(bench: Bench, table: Path, name: str) -> Path:
    """A third of the gaps between words get a burst that peaks at half the speech's peak, with a pause on each side."""
    (folder := bench.work / name).mkdir(exist_ok=True)
    noises = [
        read_audio(Utterance("", str(path)), print) for path in sorted((bench.data / "noise").iterdir())
    ]
    aligned = soundalike("align", table, "--store", bench.store("an4", "mfcc"), "--format", "jsonl").output
    random, made = np.random.default_rng(0), []
    for line in map(json.loads, aligned.splitlines()):
        samples, words = read_audio(Utterance("", line["audio"]), print), line["words"]
        gaps = [
            int((a["end"] + b["start"]) / 2 * RATE) for a, b in pairwise(words) if random.random() < 1 / 3
        ]
        pause = min(np.array_split(samples, len(samples) // 1600), key=np.std)
        pieces = np.split(samples, gaps)
        for n in range(len(gaps)):
            burst = _burst(random, noises)
            burst = burst * abs(samples).max() / 2 / abs(burst).max() + np.resize(pause, len(burst))
            pieces[n] = np.concatenate([pieces[n], pause, burst, pause])
        soundfile.write(folder / f"{line['id']}.flac", np.concatenate(pieces).clip(-1, 1), RATE)
        made.append(Utterance(line["id"], f"{line['id']}.flac", line["text"]))
    return write_table(folder / "all.tsv", made)


def garbage(bench: Bench) -> None:
    tables = {
        "with bursts": interrupted(bench, bench.table("an4-dev"), "bursts"),
        "clean": bench.table("an4-dev"),
    }
    for front_end, method in (
        ("mfcc", "knn+hmm"),
        ("mfcc", "hybrid"),
        ("mfcc", "best"),
        ("wav2vec2", "best"),
    ):
        for name, table in tables.items():
            for place in ("off", "between"):
                result = api.evaluate(
                    table,
                    store=bench.store("an4", front_end),
                    method=method,
                    settings={"garbage": place},
                    address="none",
                )
                print(
                    f"{front_end}, {method}, {name}, garbage {place}: {result.total.insertions} insertions, {result.total.deletions} deletions, {result.wer:.1%}"
                )


if __name__ == "__main__":
    main(an4, libri, digits, digits_wav2vec2, digits_borrowed, garbage)
