"""Transcribe, correct, add: errors in written text, and how many wrong words a review of the least sure finds.

``STORE`` in the environment names a store to recognise with; without it, Whisper is alone. The peer's texts are those
that ``pretrained.py`` keeps in WORK. Ours are kept there too, and used again.
"""

import json
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import IN_PROCESS, Bench, main, soundalike, write_table
from pretrained import MODEL, utterances_of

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
    for corpus in ("commonvoice-dev", "dictation"):
        utterances = utterances_of(bench, corpus)
        texts = {"ours": {one.id: one.written for one in _heard(bench, corpus, utterances)}}
        for file in sorted(bench.work.glob(f"peer*-{corpus}.json")):
            texts[file.stem.removesuffix(f"-{corpus}")] = {
                name: row["text"] for name, row in json.loads(file.read_text()).items()
            }
        for name, heard in texts.items():
            if all(one.id in heard for one in utterances):
                pairs = [(_plain(one.text or ""), _plain(heard[one.id])) for one in utterances]
                rates = (f"{kind} {_errors(pairs, split)}" for kind, split in _TOKENS.items())
                print(f"{corpus}, {name}: {'; '.join(rates)}", flush=True)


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
    saved = bench.work / f"loop-{Path(STORE or 'alone').name}-{corpus}.jsonl"
    if not saved.exists():
        table = write_table(bench.work / f"loop-{corpus}.tsv", (replace(u, text=None) for u in utterances))
        source = ("--store", STORE) if STORE else ("--model", MODEL, "--language", "en")
        soundalike("transcribe", table, *source, "--output", saved, *IN_PROCESS, "--workers", 1)
    return list(map(from_json, saved.read_text().splitlines()))


def _plain(text: str) -> str:
    """With straight quotes, and without a script's rules between paragraphs."""
    return re.sub(r"(?m)^-{3,}$", "", text.translate(_TYPOGRAPHY))


def _errors(pairs: Sequence[tuple[str, str]], split: Callable[[str], Sequence[str]]) -> str:
    counts = sum((count_errors(split(said), split(heard)) for said, heard in pairs), ErrorCounts())
    return f"{counts.wer:.1%} ({counts.errors} of {counts.words})"


if __name__ == "__main__":
    main(written, review)
