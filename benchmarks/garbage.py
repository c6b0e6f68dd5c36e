"""The garbage word, on synthetic coughs and clicks."""

import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import soundfile
from digits import interruption
from harness import Bench, main, soundalike, write_table

import soundalike as api
from soundalike.audio.read import RATE, read_audio
from soundalike.corpus.utterance import Utterance


def interrupted(bench: Bench, table: Path, name: str) -> Path:
    """A third of the gaps between words get a burst that peaks at half the speech's peak, with a pause on each side."""
    (folder := bench.work / name).mkdir(exist_ok=True)
    aligned = soundalike("align", table, "--store", bench.store("an4", "mfcc"), "--format", "jsonl").output
    random, made = np.random.default_rng(0), []
    for line in map(json.loads, aligned.splitlines()):
        samples, words = read_audio(Utterance("", line["audio"]), print), line["words"]
        gaps = [
            int((a["end"] + b["start"]) / 2 * RATE) for a, b in pairwise(words) if random.random() < 1 / 3
        ]
        pieces = np.split(samples, gaps)
        for n in range(len(gaps)):
            pieces[n] = np.concatenate([pieces[n], interruption(bench, random, samples)])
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
    main(garbage)
