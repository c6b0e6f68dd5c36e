"""What templates gain and cost, and how good sources and confidence are."""

import json

import numpy as np
from harness import IN_PROCESS, Bench, main, soundalike
from scipy.stats import mannwhitneyu

from soundalike import Evaluation
from soundalike.language.text import normalise
from soundalike.scoring.bootstrap import paired
from soundalike.scoring.edits import align_words


def gain(bench: Bench) -> None:
    for corpus in ("an4", "libri"):
        store = bench.store(corpus, "mfcc")
        runs = [
            bench.evaluate(store, f"{corpus}-dev", "--method", name, "--oracle", *IN_PROCESS)
            for name in ("hmm", "hmm+template")
        ]
        hmm, both = (Evaluation.from_dict(run.result) for run in runs)
        change = paired(both.utterances, hmm.utterances)
        print(
            f"{corpus}, mfcc: hmm {hmm.wer:.1%}, hmm+template {both.wer:.1%}, {1 - both.wer / hmm.wer:.1%} fewer errors, "
            f"difference {change.low:+.1%} to {change.high:+.1%}; {dict(both.details)}"
        )


def alone(bench: Bench) -> None:
    for corpus in ("an4", "libri"):
        result = bench.evaluate(
            bench.store(corpus), f"{corpus}-dev", "--method", "template", *IN_PROCESS
        ).result
        print(f"{corpus}, template: {result['wer']:.1%} in {result['cpu_seconds']:.0f} CPU s")


def cost(bench: Bench) -> None:
    """With cached features, which leaves out the encoder: the hardest case for the second pass."""
    for method in ("knn+hmm", "knn+hmm+template"):
        run = soundalike(
            "transcribe",
            bench.table("libri-dev"),
            "--store",
            bench.store("libri"),
            "--method",
            method,
            *IN_PROCESS,
        )
        print(f"libri-dev, {method}: {run.cpu_seconds:.0f} CPU s")


def _texts(bench: Bench, table: str) -> dict[str, list[str]]:
    return {one.id: normalise(one.text or "") for one in bench.utterances(table)}


def _lines(bench: Bench, corpus: str, method: str) -> list[dict]:
    arguments = ["--store", bench.store(corpus), "--method", method, "--format", "jsonl", *IN_PROCESS]
    return list(
        map(
            json.loads, soundalike("transcribe", bench.table(f"{corpus}-dev"), *arguments).output.splitlines()
        )
    )


def sources(bench: Bench) -> None:
    texts = _texts(bench, "an4-train")
    for method in ("knn", "knn+hmm+template"):
        words = [word for line in _lines(bench, "an4", method) for word in line["words"]]
        first = np.mean([any(w["word"] in texts[e["utterance"]] for e in w["exemplars"][:1]) for w in words])
        print(f"an4-dev, {method}: for {first:.1%} of words, the first cited utterance holds the word")


def confidence(bench: Bench) -> None:
    texts, right, chances = _texts(bench, "accent-dev"), [], []
    for line in _lines(bench, "accent", "best"):
        right += [
            said == heard for said, heard in align_words(texts[line["id"]], line["text"].split()) if heard
        ]
        chances += [word["confidence"] for word in line["words"]]
    right, chances = np.array(right), np.array(chances)
    area = mannwhitneyu(chances[right], chances[~right]).statistic / right.sum() / (~right).sum()
    print(
        f"accent-dev: area under the ROC curve {area:.3f}; mean confidence {chances.mean():.2f}, right {right.mean():.2f}"
    )


if __name__ == "__main__":
    main(gain, alone, cost, sources, confidence)
