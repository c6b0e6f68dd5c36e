"""Mboshi with no flags: by the amount of speech, with no download, for a new speaker, and from long recordings alone."""

import random
from collections import defaultdict
from pathlib import Path

import numpy as np
from harness import HERE, Bench, main, stored
from long_recordings import first_minutes, join

import soundalike
from soundalike.hmm.model import Model
from soundalike.scoring.edits import align_words
from soundalike.storage.store import read_store

STRANGER = "kouarata"


def whole(bench: Bench) -> None:
    _row(stored(bench, "mboshi", bench.table("mboshi-train")), bench.table("mboshi-dev"))


def curve(bench: Bench) -> None:
    for minutes in (10, 30):
        _row(stored(bench, f"mboshi-{minutes}", _sample(bench, minutes)), bench.table("mboshi-dev"))


def mfcc(bench: Bench) -> None:
    _row(stored(bench, "mboshi-30-mfcc", _sample(bench, 30), front_end="mfcc"), bench.table("mboshi-dev"))


def stranger(bench: Bench) -> None:
    """One speaker's test speech, with 30 minutes of all three speakers and with 30 of the other two."""
    test = bench.written("stranger", (u for u in bench.utterances("mboshi-dev") if u.speaker == STRANGER))
    _row(stored(bench, "mboshi-30", _sample(bench, 30)), test)
    _row(stored(bench, "mboshi-others", _sample(bench, 30, STRANGER)), test)


def only_long(bench: Bench) -> None:
    """Six files, each with its text on one line and no speaker."""
    utterances, folder = bench.utterances("mboshi-train"), bench.work / "mboshi-joined"
    folder.mkdir(exist_ok=True)
    for n, rows in enumerate(np.array_split(np.arange(len(utterances)), 6)):
        if not (folder / f"{n}.txt").exists():
            join(folder / f"{n}.flac", own := [utterances[row] for row in rows])
            (folder / f"{n}.txt").write_text(" ".join(u.text or "" for u in own))
    _row(stored(bench, "mboshi-long", folder), bench.table("mboshi-dev"))


def boundaries(bench: Bench) -> None:
    """Against the corpus's own automatic times, where it has the same words."""
    theirs, gaps = defaultdict(list), []
    for name, _, start, length, word in map(
        str.split, (bench.data / "mboshi" / "words.ctm").read_text().splitlines()
    ):
        theirs[name].append((word, float(start), float(start) + float(length)))
    for one in soundalike.align(
        bench.table("mboshi-dev"), store=stored(bench, "mboshi", bench.table("mboshi-train")), **HERE
    ):
        if one.text.split() == [word for word, _, _ in theirs[one.id]]:
            for ours, (_, start, end) in zip(one.words, theirs[one.id], strict=True):
                gaps += [abs(ours.start - start), abs(ours.end - end)]
    within = ", ".join(f"{np.mean(np.array(gaps) <= ms / 1000):.1%} within {ms} ms" for ms in (20, 50, 100))
    print(f"{len(gaps)} boundaries: median {1000 * np.median(gaps):.0f} ms apart; {within}")


def _sample(bench: Bench, minutes: int, without: str = "") -> Path:
    utterances = [u for u in bench.utterances("mboshi-train") if u.speaker != without]
    chosen = first_minutes(random.Random(0).sample(utterances, len(utterances)), minutes)
    return bench.written(f"mboshi-{minutes}{without}", chosen)


def _row(store: Path, test: Path) -> None:
    result, known = (
        soundalike.evaluate(test, store=store, **HERE),
        Model(read_store(str(store))).language(None).ids,
    )
    pairs = (pair for row in result.utterances for pair in align_words(row.reference, row.hypothesis))
    unknown = [said == heard for said, heard in pairs if said and said not in known]
    print(
        f"{store.name} on {test.stem}: word errors {result.wer:.1%}, character errors {result.cer:.1%}; "
        f"{sum(unknown)} of {len(unknown)} unknown words right ({np.mean(unknown):.1%})",
        flush=True,
    )


if __name__ == "__main__":
    main(whole, curve, mfcc, stranger, only_long, boundaries)
