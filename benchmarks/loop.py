"""Transcribe, correct, add: errors in written text, and how many wrong words a review of the least sure finds.

``STORE`` in the environment names a store to recognise with; without it, Whisper is alone. The peer's texts are those
that ``pretrained.py`` keeps in WORK. Ours are kept there too, and used again.
"""

import json
import os
import random
import re
import shutil
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from gains import HERE, stored
from harness import IN_PROCESS, Bench, main, soundalike, write_table
from pretrained import MODEL, utterances_of

from soundalike import add, build, evaluate
from soundalike.corpus.utterance import Utterance
from soundalike.language.text import normalise
from soundalike.scoring.edits import ErrorCounts, align_words, count_errors
from soundalike.transcripts.formats import from_json
from soundalike.transcripts.transcript import Transcript

STORE = os.environ.get("STORE")
SHARE = 0.2  # of the words, that are reviewed
_TYPOGRAPHY = str.maketrans("\u2018\u2019\u201c\u201d", "''\"\"")
_TOKENS: dict[str, Callable[[str], Sequence[str]]] = {
    "marks apart": re.compile(r"\w+(?:['.,:-]\w+)*|\S").findall,
    "marks attached": str.split,
    "normalised": normalise,
}


def written(bench: Bench) -> None:
    """With capitals and punctuation counted: each mark as a word of its own, and as part of its word."""
    for corpus in ("commonvoice-dev/2", "dictation"):
        utterances = utterances_of(bench, corpus)
        texts = {"ours": {one.id: one.written for one in _heard(bench, corpus, utterances)}}
        corpus = corpus.partition("/")[0]
        for file in sorted(bench.work.glob(f"peer*-{corpus}.json")):
            texts[file.stem.removesuffix(f"-{corpus}")] = {
                name: row["text"] for name, row in json.loads(file.read_text()).items()
            }
        for name, heard in texts.items():
            if all(one.id in heard for one in utterances):
                pairs = [(_plain(one.text or ""), _plain(heard[one.id])) for one in utterances]
                rates = (f"{kind} {_errors(pairs, split)}" for kind, split in _TOKENS.items())
                print(f"{corpus}, {name}: {'; '.join(rates)}", flush=True)


def corrections(bench: Bench) -> None:
    """Build from 20 corrected utterances, add 20 more and then one, and transcribe them again."""
    chosen, store = bench.utterances("accent-train")[3::27], bench.work / "corrected"
    shutil.rmtree(store, ignore_errors=True)
    left_out = build(write_table(bench.work / "first.tsv", chosen[:20]), store=store, **HERE).left_out
    left_out |= add(write_table(bench.work / "second.tsv", chosen[20:40]), store=store, **HERE).left_out
    result = evaluate(write_table(bench.work / "both.tsv", chosen[:40]), store=store, **HERE)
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
    add(write_table(bench.work / "one.tsv", bench.utterances("libri-train")[7:8]), store=store, **HERE)
    print(f"one more sentence, with the model loaded: {time.process_time() - started:.1f} CPU s")


def voices(bench: Bench) -> None:
    """an4-dev is added to a store of an4-train's women: as it is, and with 20 transcripts swapped."""
    women = write_table(
        bench.work / "women.tsv", (u for u in bench.utterances("an4-train") if u.gender == "f")
    )
    store, test = stored(bench, "women", women), bench.utterances("an4-dev")
    chosen = random.Random(0).sample(test, 20)
    swapped = {one.id: other.text for one, other in zip(chosen, [*chosen[1:], chosen[0]], strict=True)}
    for texts in ({}, swapped):
        table = write_table(
            bench.work / "voices.tsv", (replace(u, text=texts.get(u.id, u.text)) for u in test)
        )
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
        table = write_table(bench.work / "loop.tsv", (replace(u, text=None) for u in utterances))
        source = ("--store", STORE) if STORE else ("--model", MODEL)
        soundalike("transcribe", table, *source, "--output", saved, *IN_PROCESS, "--workers", 1)
    return list(map(from_json, saved.read_text().splitlines()))


def _plain(text: str) -> str:
    """With straight quotes, and without a script's rules between paragraphs."""
    return re.sub(r"(?m)^-{3,}$", "", text.translate(_TYPOGRAPHY))


def _errors(pairs: Sequence[tuple[str, str]], split: Callable[[str], Sequence[str]]) -> str:
    counts = sum((count_errors(split(said), split(heard)) for said, heard in pairs), ErrorCounts())
    return f"{counts.wer:.1%} ({counts.errors} of {counts.words})"


if __name__ == "__main__":
    main(corrections, voices, written, review)
