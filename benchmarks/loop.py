"""Transcribe, correct, add: whether corrections hold, and how many wrong words a review of the least sure finds.

``STORE`` in the environment names a store to recognise with; without it, Whisper is alone.
Transcripts are kept in WORK, and used again.
"""

import os
import random
import shutil
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import HERE, IN_PROCESS, Bench, main, soundalike, stored

from soundalike import add, build, evaluate
from soundalike.corpus.utterance import Utterance
from soundalike.scoring.edits import align_words
from soundalike.text.normalisation import normalise
from soundalike.transcripts.formats import from_json
from soundalike.transcripts.transcript import Transcript

STORE = os.environ.get("STORE")
SHARE = 0.2  # of the words, that are reviewed


def corrections(bench: Bench) -> None:
    """Build from 20 corrected utterances, add 20 more and then one, and transcribe them again."""
    chosen, store = bench.utterances("accent-train")[3::27], bench.work / "corrected"
    shutil.rmtree(store, ignore_errors=True)
    left_out = build(bench.written("first", chosen[:20]), store=store, **HERE).left_out
    left_out |= add(bench.written("second", chosen[20:40]), store=store, **HERE).left_out
    result = evaluate(bench.written("both", chosen[:40]), store=store, **HERE)
    print(
        f"{len(left_out)} left out; {result.wer:.1%} errors ({result.total.errors} of {result.total.words} words)"
    )
    print(
        *(
            f"  {row.reference}\n  {row.hypothesis}"
            for row in result.utterances
            if row.reference != row.hypothesis
        ),
        sep="\n",
    )
    started = time.process_time()
    add(bench.written("one", bench.utterances("libri-train")[7:8]), store=store, **HERE)
    print(f"one more sentence, with the model loaded: {time.process_time() - started:.1f} CPU s")


def voices(bench: Bench) -> None:
    """an4-dev is added to a store of an4-train's women: as it is, and with 20 transcripts swapped."""
    women = bench.written("women", (u for u in bench.utterances("an4-train") if u.gender == "f"))
    store, test = stored(bench, "women", women), bench.utterances("an4-dev")
    chosen = random.Random(0).sample(test, 20)
    swapped = {one.id: other.text for one, other in zip(chosen, [*chosen[1:], chosen[0]], strict=True)}
    for texts in ({}, swapped):
        table = bench.written("voices", (replace(u, text=texts.get(u.id, u.text)) for u in test))
        left_out = add(table, store=bench.copy(store, "women-and-men"), **HERE).left_out.keys()
        print(
            f"left out {len(left_out - texts.keys())} of {len(test) - len(texts)} right, {len(left_out & texts.keys())} of {len(texts)} swapped"
        )


def review(bench: Bench) -> None:
    """Wrong words are substitutions and insertions. Of words that are equally sure, the earlier is reviewed."""
    utterances = bench.utterances("accent-dev")
    wrong, own, of_segment = list[bool](), list[float](), list[float]()
    for utterance, transcript in zip(utterances, _heard(bench, "accent-dev", utterances), strict=True):
        pairs = align_words(normalise(utterance.text or ""), transcript.text.split())
        wrong += [said != heard for said, heard in pairs if heard is not None]
        own += (confidences := [word.confidence for word in transcript.words])
        of_segment += [float(np.mean(confidences)) for _ in confidences]
    for name, confidences in (("words", own), ("segments, as the page lists them", of_segment)):
        found = np.array(wrong)[np.argsort(confidences, kind="stable")[: int(SHARE * len(wrong))]].sum()
        print(
            f"accent-dev, least sure {SHARE:.0%} by {name}: {found / sum(wrong):.1%} of the wrong words "
            f"({found} of {sum(wrong)}, in {len(wrong)} words; at best {min(int(SHARE * len(wrong)) / sum(wrong), 1):.1%})"
        )


def _heard(bench: Bench, corpus: str, utterances: Sequence[Utterance]) -> list[Transcript]:
    saved = bench.work / f"loop-{Path(STORE or 'alone').name}-{corpus.partition('/')[0]}.jsonl"
    if not saved.exists():
        table = bench.written("loop", (replace(u, text=None) for u in utterances))
        source = ("--store", STORE) if STORE else ()
        soundalike("transcribe", table, *source, "--output", saved, *IN_PROCESS, "--workers", 1)
    return list(map(from_json, saved.read_text().splitlines()))


if __name__ == "__main__":
    main(corrections, voices, review)
