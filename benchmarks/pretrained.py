"""The errors of the default recogniser with no store."""

from dataclasses import replace
from pathlib import Path
from statistics import fmean

import numpy as np
from harness import HERE, Bench, Results, errors_on, figures, python

import soundalike
from soundalike import transducer
from soundalike.jobs.steps.load import orthography_for
from soundalike.scoring.edits import ErrorCounts, count_errors
from soundalike.scoring.evaluation import Evaluation
from soundalike.scoring.utterance import ScoredUtterance
from soundalike.text.normalisation import normalise
from soundalike.text.orthography import Orthography
from soundalike.whisper.model import DEFAULT_MODEL

SETS = ("commonvoice-dev", "accent-dev", "libri-dev", "jargon-dev", "czech-dev", "dictation")
MIXED = {"czech-dev": "cs", "swahili-dev": "sw", "accent-dev": "en"}
_RARE, _OTHERS = 10_000, 1000  # a rare word is not among so many of the books' commonest


def alone(bench: Bench) -> Results:
    return {name: bench.evaluate(name) for name in (*SETS, "an4-dev")}


def reference(bench: Bench) -> Results:
    """The same checkpoint in ``transformers``, in float32, with its own greedy search."""
    peer = Path(__file__).with_name("peer.py"), "transformers-float32", transducer.DEFAULT_MODEL
    files = {name: [one.audio for one in bench.utterances(name)] for name in SETS}
    return {name: scored(bench, name, python(*peer, *files[name]).output.splitlines()) for name in SETS}


def joined(bench: Bench) -> Results:
    return {name: soundalike.evaluate(bench.joined(name), **HERE) for name in SETS[:-1]}


def mixed(bench: Bench) -> Results:
    """Three languages shuffled into one job, with no speakers named, and each by itself with its language given."""
    every = [
        (name, replace(one, text=None, speaker=None, gender=None))
        for name in MIXED
        for one in bench.utterances(name)
    ]
    order = np.random.default_rng(0).permutation(len(every))
    found = soundalike.transcribe(bench.written("mixed", (every[n][1] for n in order)), **HERE)
    texts = {one.id: one.written for one in found}
    results = {
        f"{name} mixed": scored(bench, name, [texts[one.id] for own, one in every if own == name])
        for name in MIXED
    }
    return results | {f"{name} told": bench.evaluate(name, language=code) for name, code in MIXED.items()}


def small_whisper(bench: Bench) -> Results:
    return {"swahili-dev": bench.evaluate("swahili-dev", model=DEFAULT_MODEL, language="sw")}


def word_list(bench: Bench) -> Results:
    """The list has the test's rare words, among others from the books."""
    ranked = bench.ranked_words()
    said = {word for one in bench.utterances("jargon-dev") for word in normalise(one.text or "")}
    rare = {word for word in said - set(ranked[:_RARE]) if "'" not in word}
    pool = [word for word in ranked[_RARE : 4 * _RARE] if word not in said and "'" not in word]
    listed = sorted({*rare, *np.random.default_rng(0).choice(pool, _OTHERS, replace=False).tolist()})
    results = {"plain": bench.evaluate("jargon-dev"), "listed": bench.evaluate("jargon-dev", words=listed)}
    return {
        name: replace(one, details=dict(zip(("wrong", "said"), errors_on(one, rare), strict=True)))
        for name, one in results.items()
    }


def surest(bench: Bench) -> Results:
    """The error rate of the half of the utterances whose words have the highest mean confidence."""
    results = {}
    for name in "accent-dev", "czech-dev":
        heard, spelling = soundalike.transcribe(bench.table(name), **HERE), Orthography(name != "czech-dev")
        counts = [
            count_errors(spelling.words(one.text or ""), own.text.split())
            for one, own in zip(bench.utterances(name), heard, strict=True)
        ]
        order = np.argsort([-fmean([word.confidence for word in one.words] or [0]) for one in heard])
        half = sum((counts[n] for n in order[: len(order) // 2]), ErrorCounts())
        results[name] = figures(half=half.wer, whole=sum(counts, ErrorCounts()).wer)
    return results


def scored(bench: Bench, name: str, texts: list[str]) -> Evaluation:
    """Any recogniser's written texts, normalised as `evaluate` does."""
    words = orthography_for(None, utterances := bench.utterances(name)).words
    rows = (
        ScoredUtterance(one.id, one.speaker, one.gender, tuple(words(one.text or "")), tuple(words(text)))
        for one, text in zip(utterances, texts, strict=True)
    )
    return Evaluation(tuple(rows), "", 0, 0)
