"""Isolated words from one recording of each (Bahaadini et al. 2014, section 3)."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import digits
import numpy as np
from harness import Bench, Results, stored

from soundalike.corpus.utterance import Utterance
from soundalike.scoring.evaluation import Evaluation

CELLS: dict[str, dict[str, Any]] = {
    "dtw": {"method": "dtw"},
    **{f"context {one}": {"method": "word-posteriors", "contexts": one} for one in ("0", "5", "15", "5+15")},
    "euclidean": {"method": "word-posteriors", "solver": "nonnegative", "penalty": 0.1},
    "sum": {"method": "dtw+word-posteriors"},
}
FRONT_ENDS = ("whisper", "wav2vec2", "mfcc")
PHRASES, TESTED_TAKES, COMMAND_STORES = 75, 3, 5
Split = tuple[Sequence[Utterance], Sequence[Utterance]]  # a store's recordings, and its test


def clustered(bench: Bench) -> Results:
    """With no flags."""
    return _pooled(bench, "digits", _by_speaker(_takes(bench)), CELLS)


def borrowed(bench: Bench) -> Results:
    """As in the paper: over a telephone line, with a network that was trained on other speakers' connected speech."""
    table = digits.folder_of(bench) / "telephone.tsv"
    if not table.exists():
        digits.telephone(bench)
    source_store, results = stored(bench, "telephone", table, front_end="mfcc"), {}
    source_store = stored(
        bench, "lender", bench.written("lender", _takes(bench)[:1]), isolated=True, posteriors=source_store
    )
    for name, splits in ("digits", _by_speaker(_called(bench))), ("phrases", _phrases(bench)):
        own = _pooled(bench, f"called-{name}", splits, CELLS, posteriors=source_store)
        results |= {f"{name} {cell}": one for cell, one in own.items()}
    return results


def commands(bench: Bench) -> Results:
    """AN4's utterances of one word: a check of the default front end on speech that it was not chosen on."""
    takes = defaultdict(list)
    for one in (*bench.utterances("an4-train"), *bench.utterances("an4-dev")):
        takes[one.text].append(one)
    groups = [own for text, own in takes.items() if " " not in text and len(own) >= 2 * COMMAND_STORES]
    splits = []
    for n in range(COMMAND_STORES):
        known = {own[n].speaker for own in groups}
        splits.append(
            ([own[n] for own in groups], [u for own in groups for u in own if u.speaker not in known])
        )
    return {
        name: _pooled(bench, f"commands-{name}", splits, {"best": {}}, front_end=name)["best"]
        for name in FRONT_ENDS
    }


def _pooled(
    bench: Bench, name: str, splits: Iterator[Split] | list[Split], cells: Mapping[str, Any], **options: Any
) -> Results:
    """Each pair of a store and a test speaker counts as one speaker."""
    rows = defaultdict(list)
    for n, (own, test) in enumerate(splits):
        store = stored(bench, f"{name}-{n}", bench.written(f"{name}-{n}", own), isolated=True, **options)
        for cell, result in bench.swept(store, bench.written(f"{name}-{n}-test", test), cells).items():
            rows[cell] += [
                replace(u, id=f"{n} {u.id}", speaker=f"{n} {u.speaker}") for u in result.utterances
            ]
    return {cell: Evaluation(tuple(own), cell, 0, 0) for cell, own in rows.items()}


def _takes(bench: Bench) -> list[Utterance]:
    return [one for one in bench.utterances("digits") if digits.take_of(one) < TESTED_TAKES]


def _speakers(clips: Sequence[Utterance]) -> list[str]:
    return sorted({one.speaker or "" for one in clips})


def _by_speaker(clips: Sequence[Utterance]) -> Iterator[Split]:
    for speaker in _speakers(clips):
        own = [one for one in clips if one.speaker == speaker and not digits.take_of(one)]
        yield own, [one for one in clips if one.speaker != speaker]


def _call(bench: Bench, name: str, clips: Sequence[Utterance], call: int) -> Utterance:
    samples = digits.over_line(bench, digits.spliced(clips, np.random.default_rng(call), 0.0), call)
    whole = replace(clips[0], text=" ".join(clip.text or "" for clip in clips))
    return digits.saved(bench, whole, name, samples, digits.LINE_RATE)


def _called(bench: Bench) -> list[Utterance]:
    speakers = _speakers(clips := _takes(bench))
    return [_call(bench, f"called-{one.id}", [one], speakers.index(one.speaker or "")) for one in clips]


def _phrases(bench: Bench) -> Iterator[Split]:
    """Three digits spliced, for words as long and as many as the paper's. Each other speaker says a fifth of them."""
    random, takes = np.random.default_rng(0), defaultdict(list)
    for one in (clips := bench.utterances("digits")):
        takes[one.speaker, one.text].append(one)
    words, speakers = sorted({one.text for one in clips}), _speakers(clips)
    phrases = random.permutation(list(product(words, repeat=3)))[:PHRASES]
    said = [
        [
            _call(
                bench, f"phrase-{speaker}-{n}", [random.choice(takes[speaker, word]) for word in phrase], call
            )
            for n, phrase in enumerate(phrases)
        ]
        for call, speaker in enumerate(speakers)
    ]
    for own in said:
        others = [one for one in said if one is not own]
        yield own, [others[n % len(others)][n] for n in range(PHRASES)]
