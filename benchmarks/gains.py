"""What a store gains over Whisper alone, with no flags: by its size, on its own kind of speech and on others.

The largest is also run with its text but not its audio.
 ``CORPORA`` names the test sets of ``curve``, as in pretrained.py.
"""

import json
import os
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from harness import Bench, main, write_table
from pretrained import CORPORA, utterances_of

import soundalike
from soundalike.audio.read import probe_audio
from soundalike.corpus.segment import Segment
from soundalike.jobs.steps.features import features_of
from soundalike.language.text import normalise, read_sentences
from soundalike.scoring.edits import ErrorCounts, align_words, count_errors
from soundalike.scoring.evaluation import Evaluation
from soundalike.storage.store import read_store

SIZES = os.environ.get("SIZES", "1 20 200 all").split()  # utterances of accent-train
COMMON = 5000  # words of the books; any other is rare
DISTRACTORS = 1000
HERE: dict[str, Any] = {"address": "none", "workers": 1}


def curve(bench: Bench) -> None:
    every = bench.utterances("accent-train")
    for size in SIZES:
        chosen = every if size == "all" else every[:: len(every) // int(size)][: int(size)]
        store = stored(bench, f"accent-{size}", write_table(bench.work / f"accent-{size}.tsv", chosen))
        for corpus in CORPORA:
            (_rows if (size, corpus) == ("all", "accent-dev") else _row)(bench, store, corpus)


def alone(bench: Bench) -> None:
    for corpus in CORPORA:
        _row(bench, None, corpus)


def enrol(bench: Bench) -> None:
    store, common = stored(bench, "enrol", bench.table("enrol-add")), ranked_words(bench)
    held = {word for u in bench.utterances("enrol-add") for word in normalise(u.text or "")} - set(
        common[:COMMON]
    )
    for result in (_row(bench, None, "enrol-dev"), _row(bench, store, "enrol-dev")):
        print("  rare words that the store holds: {} of {} wrong".format(*_wrong(result, held)[:2]))


def an4(bench: Bench) -> None:
    etc, table = bench.data / "an4" / "etc", bench.table("an4-train")
    _row(bench, None, "an4-dev")
    _row(bench, stored(bench, "an4", table), "an4-dev")
    _row(bench, stored(bench, "an4-lm", table, lm=etc / "an4.lm", lexicon=etc / "an4.dic"), "an4-dev")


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
    said = {word for u in utterances_of(bench, corpus) for word in normalise(u.text or "")}
    rare = {word for word in said - set(ranked[: 2 * COMMON]) if "'" not in word}
    pool = [word for word in ranked[2 * COMMON : 8 * COMMON] if word not in said and "'" not in word]
    return rare, sorted({*rare, *np.random.default_rng(0).choice(pool, DISTRACTORS, replace=False).tolist()})


def wav2vec2(bench: Bench) -> None:
    """Every ``STEP``th utterance of libri-train, with the books, against the encoder's own words."""
    step = int(os.environ.get("STEP", 1))
    table = write_table(bench.work / "libri.tsv", bench.utterances("libri-train")[::step])
    store = stored(bench, f"libri-{step}", table, front_end="wav2vec2", lm_text=bench.data / "text")
    front_end, counts = read_store(str(store)).front_end, ErrorCounts()
    _row(bench, store, corpus := os.environ.get("CORPUS", "libri-dev"))
    for one in utterances_of(bench, corpus):
        audio = probe_audio(one)
        ctc = features_of(Segment(one, audio.checksum, audio.duration), front_end).ctc
        counts += count_errors(normalise(one.text or ""), [word for word, *_ in ctc.propose()])
    print(f"its CTC output: {counts.wer:.2%} ({counts.errors} of {counts.words} words)")


def plot(bench: Bench) -> None:
    """docs/gains.png, from what `curve` has left."""
    import matplotlib.pyplot as plt

    rows = json.loads((bench.work / "gains.json").read_text())
    minutes = [soundalike.info(store=bench.work / f"accent-{size}").seconds / 60 for size in SIZES]
    figure, axes = plt.subplots(figsize=(6.4, 3.4), layout="constrained")
    for corpus, label in (
        ("accent-dev/2", "Accented speech, like the store's"),
        ("commonvoice-dev/2", "Common Voice, unlike it"),
    ):
        (line,) = axes.semilogx(
            minutes, [100 * rows[f"accent-{size} {corpus}"] for size in SIZES], "o-", label=label
        )
        axes.axhline(100 * rows[f"no store {corpus}"], color=line.get_color(), linestyle=":", linewidth=1)
    axes.set(
        xlabel="Minutes of transcribed speech in the store (dotted: no store)",
        ylabel="Word errors, %",
        ylim=(0, None),
    )
    axes.xaxis.set_major_formatter("{x:g}")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower left")
    figure.savefig(Path(__file__).parents[1] / "docs" / "gains.png", dpi=110)


def stored(bench: Bench, name: str, table: Path, **options: Any) -> Path:
    if not (store := bench.work / name).joinpath("manifest.json").exists():
        print(soundalike.build(table, store=store, **options, **HERE).store.summary(), flush=True)
    return store


def _rows(bench: Bench, store: Path, corpus: str) -> tuple[Evaluation, Evaluation]:
    return _row(bench, store, corpus), _row(bench, store, corpus, settings={"exemplars": "off"})


def _row(bench: Bench, store: Path | None, corpus: str, **options: Any) -> Evaluation:
    table = write_table(bench.work / f"test-{os.getpid()}.tsv", utterances_of(bench, corpus))
    result = soundalike.evaluate(table, store=store, **options, **HERE)
    name = f"{store.name if store else 'no store'}{' text' * ('settings' in options)}{' list' * ('words' in options)} {corpus}"
    print(f"{name}: {result.wer:.2%} ({result.total.errors} of {result.total.words} words)", flush=True)
    rows = [(row.id, row.reference, row.hypothesis) for row in result.utterances]
    (bench.work / f"{name.replace('/', ' by ')}.json").write_text(json.dumps(rows))
    saved = bench.work / "gains.json"
    saved.write_text(
        json.dumps((json.loads(saved.read_text()) if saved.exists() else {}) | {name: result.wer}, indent=1)
    )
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
    main(alone, curve, enrol, an4, words, wav2vec2, plot)
