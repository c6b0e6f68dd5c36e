"""What a store, or a list of words, gains on rare words."""

import os
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from harness import HERE, Bench, main, stored

import soundalike
from soundalike.scoring.edits import align_words
from soundalike.scoring.evaluation import Evaluation
from soundalike.text.normalisation import normalise, read_sentences

COMMON = 5000  # words of the books; any other is rare
DISTRACTORS = 1000


def enrol(bench: Bench) -> None:
    store, common = stored(bench, "enrol", bench.table("enrol-add")), ranked_words(bench)
    held = {word for u in bench.utterances("enrol-add") for word in normalise(u.text or "")} - set(
        common[:COMMON]
    )
    for result in (_row(bench, None, "enrol-dev"), _row(bench, store, "enrol-dev")):
        print("  rare words that the store holds: {} of {} wrong".format(*_wrong(result, held)[:2]))


def words(bench: Bench) -> None:
    """No store, and a list of the test set's rare words among others from the books."""
    corpus, ranked = os.environ.get("LISTED", "commonvoice-dev"), ranked_words(bench)
    rare, listed = word_list(bench, corpus, ranked)
    for name, options in (("no list", {}), ("list", {"words": listed})):
        result = _row(bench, None, corpus, **options)
        print(
            "  {}: {} of {} listed words wrong; {} other errors on {} words".format(
                name, *_wrong(result, rare)
            )
        )


def word_list(bench: Bench, corpus: str, ranked: list[str]) -> tuple[set[str], list[str]]:
    said = {word for u in bench.utterances(corpus) for word in normalise(u.text or "")}
    rare = {word for word in said - set(ranked[: 2 * COMMON]) if "'" not in word}
    pool = [word for word in ranked[2 * COMMON : 8 * COMMON] if word not in said and "'" not in word]
    return rare, sorted({*rare, *np.random.default_rng(0).choice(pool, DISTRACTORS, replace=False).tolist()})


def _row(bench: Bench, store: Path | None, corpus: str, **options: Any) -> Evaluation:
    result = soundalike.evaluate(bench.table(corpus), store=store, **options, **HERE)
    print(f"{corpus}, {store.name if store else 'no store'}: {result.wer:.2%}", flush=True)
    return result


def ranked_words(bench: Bench) -> list[str]:
    if not (saved := bench.work / "ranked-words.txt").exists():
        counts = Counter(word for words in read_sentences([str(bench.data / "text")]) for word in words)
        saved.write_text("\n".join(word for word, _ in counts.most_common()))
    return saved.read_text().split()


def _wrong(result: Evaluation, chosen: Collection[str]) -> tuple[int, int, int, int]:
    """Errors on the chosen words and their number; then the same of all others, with the insertions."""
    pairs = [pair for row in result.utterances for pair in align_words(row.reference, row.hypothesis)]
    own = [said != heard for said, heard in pairs if said in chosen]
    return sum(own), len(own), result.total.errors - sum(own), result.total.words - len(own)


if __name__ == "__main__":
    main(enrol, words)
