"""Search by sound: precision on Mboshi and on rare English words, and the index against exhaustive DTW.

``training`` is the task on which the defaults were chosen. Stores are those of small_language.py and gains.py, in the same WORK.
"""

import random
import time
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from harness import HERE, Bench, main, stored
from rapidfuzz.distance import Levenshtein

import soundalike
from soundalike.audio.read import read_audio
from soundalike.cluster.connect import connect
from soundalike.corpus.utterance import Utterance
from soundalike.hmm.features.front_ends import front_end_of
from soundalike.jobs.search import query_frames, read_queries, searching
from soundalike.jobs.steps.search_sweep import judged
from soundalike.spotting.search import Spotting
from soundalike.storage.store import open_store, read_store
from soundalike.text.normalisation import normalise

COMMON = 5000  # words of the books; any other is rare
# Beside mboshi-dev.
LARGE = ("mboshi-train", "accent-train", "accent-dev", "enrol-add", "enrol-dev", "an4-train")


def mboshi(bench: Bench) -> None:
    test, table = bench.utterances("mboshi-dev"), bench.table("mboshi-queries")
    store = stored(bench, "mboshi", bench.table("mboshi-train"), front_end="whisper")
    words = list(read_queries((), (), table))
    alone, lent = _archive(bench, "mboshi-alone", test), _archive(bench, "mboshi-lent", test, store=store)
    for name, archive, asked in (
        ("no store", alone, {"queries": table}),
        ("store", lent, {"queries": table}),
        ("typed", lent, {"text": words}),
    ):
        for how, settings in (("index", {}), ("exhaustive", {"candidates": 0})):
            _show(
                f"{name}, {how}",
                soundalike.search(archive=archive, settings=settings, **asked, **HERE),
                words,
                test,
                archive,
            )
    heard = soundalike.transcribe(bench.table("mboshi-dev"), store=store, **HERE)
    for name, least in (("transcript", 1.0), ("transcript, near spellings", 0.0)):
        _show(name, _in_transcripts(heard, words, least), words, test, lent)


def training(bench: Bench) -> None:
    """Queries and archive are two parts of ``mboshi-train``."""
    utterances, times = bench.utterances("mboshi-train"), defaultdict(list)
    random.Random(0).shuffle(utterances)
    for name, _, start, length, word in map(
        str.split, (bench.data / "mboshi" / "words.ctm").read_text().splitlines()
    ):
        times[name].append((word, float(start), float(start) + float(length)))
    test = utterances[:255]
    said = Counter(word for u in utterances[:255] for word in set((u.text or "").split()))
    rows = {
        w: f"{w}\t{u.audio}\t{a}\t{b}\n"
        for u in utterances[255:]
        for w, a, b in times[u.id]
        if len(w) > 4 and said[w] > 1 and b - a > 0.3
    }
    (table := bench.work / "training-queries.tsv").write_text(
        "id\taudio\tstart\tend\n" + "".join(rows.values())
    )
    archive = _archive(bench, "mboshi-training", test)
    for settings in ({}, {"candidates": 0}):
        _show(
            str(settings),
            soundalike.search(archive=archive, queries=table, settings=settings, **HERE),
            list(rows),
            test,
            archive,
        )


def english(bench: Bench) -> None:
    """A quarter of libri-dev, and its every word of six letters or more that is not among the books' commonest 10,000. The store has other readers."""
    test, common = bench.utterances("libri-dev")[::4], set(bench.ranked_words()[: 2 * COMMON])
    words = sorted({w for u in test for w in normalise(u.text or "") if len(w) > 5 and w.isalpha()} - common)
    archive = _archive(
        bench, "libri-lent", test, store=stored(bench, "enrol", bench.table("enrol-add"), front_end="whisper")
    )
    texts = {u.id: normalise(u.text or "") for u in test}
    heard = soundalike.transcribe(bench.written("quarter", test), **HERE)
    found = {
        "sound": soundalike.search(archive=archive, text=words, top=20, **HERE),
        "transcript": _in_transcripts(heard, words, 1.0),
        "near spellings": _in_transcripts(heard, words, 0.5),
    }
    total = sum(word in text for word in words for text in texts.values())
    exact = len({(hit.query, hit.id) for hit in found["transcript"] if hit.query not in texts[hit.id]})
    for name, hits in found.items():
        _show(name, hits, words, test, archive)
        ranked = dict.fromkeys((hit.query, hit.id) for hit in sorted(hits, key=lambda hit: -hit.score))
        right = np.array([word in texts[name] for word, name in ranked])
        recalls = (
            f"{right[np.cumsum(~right) <= alarms].sum() / total:.1%} at {alarms}"
            for alarms in (exact, 10, 50)
        )
        print(f"  of {total} occurrences, by false alarms: {', '.join(recalls)}")


def scale(bench: Bench) -> None:
    """``mboshi-dev`` among other speech, without the utterances that the queries come from."""
    test, table = bench.utterances("mboshi-dev"), bench.table("mboshi-queries")
    asked, others = read_queries((), (), table), [u for name in LARGE for u in bench.utterances(name)]
    sources = {clip.audio for clips in asked.values() for clip in clips or ()}
    others = [u for u in others if u.audio not in sources]
    for name, speech in (("small", [*test, *others[::18]]), ("large", [*test, *others])):
        with open_store(_archive(bench, name, speech)) as archive, connect("none", 1, lambda: True) as runner:
            about = soundalike.info(store=archive.location)
            frames = query_frames(runner, archive, asked, None)
            print(
                f"{about.seconds / 3600:.2f} hours, {about.bytes / about.seconds * 3600e-6:.1f} MB an hour, {about.index}"
            )
            with searching(runner, archive) as found:
                for how, settings in (("index", Spotting()), ("exhaustive", Spotting(candidates=0))):
                    found.hits(dict(list(frames.items())[:2]), settings, 75)
                    started, hits = time.process_time(), found.hits(frames, settings, 75)
                    print(
                        f"  {how}: {(time.process_time() - started) / len(frames) * 1000:.1f} ms a query",
                        end="; ",
                    )
                    _show("all utterances judged", hits, list(asked), speech, Path(archive.location))


def cost(bench: Bench) -> None:
    """Adding speech whose features are not cached to an archive, against the encoder alone on the same speech."""
    speech = bench.utterances("libri-train")[::60]
    archive = bench.copy(_archive(bench, "mboshi-alone", bench.utterances("mboshi-dev")), "growing")
    front_end, clips = front_end_of(read_store(str(archive))), [read_audio(u, print) for u in speech]
    soundalike.index(bench.written("part", speech[:1]), archive=archive, **HERE)
    with connect("none", 1, lambda: True):
        started = time.process_time()
        for samples in clips[1:]:
            front_end.extract(samples)
    alone, started = time.process_time() - started, time.process_time()
    learnt = soundalike.index(bench.written("part", speech), archive=archive, **HERE).learnt
    print(
        f"{learnt.seconds:.0f} s of speech: {(time.process_time() - started) / alone:.2f} times the encoder's {alone:.0f} CPU s"
    )


def _archive(bench: Bench, name: str, speech: Sequence[Utterance], **options: Any) -> Path:
    if not (archive := bench.work / f"archive-{name}").joinpath("manifest.json").exists():
        soundalike.index(bench.written(name, speech), archive=archive, **options, **HERE)
    return archive


def _in_transcripts(
    heard: Sequence[soundalike.Transcript], words: Sequence[str], least: float
) -> list[soundalike.Hit]:
    """By the likeness of a word or of two in a row, then by confidence."""
    hits = []
    for one in heard:
        spelled: Mapping[str, float] = {w.word: w.confidence for w in one.words}
        pairs = (
            {a.word + b.word: 0.0 for a, b in zip(one.words, one.words[1:], strict=False)}
            if least < 1
            else {}
        )
        for word in words if spelled else ():
            alike, sure = max(
                (Levenshtein.normalized_similarity(word, w), p) for w, p in {**pairs, **spelled}.items()
            )
            hits += [soundalike.Hit(word, one.id, one.audio, 0, 0, alike + sure / 100)] * (alike >= least)
    return sorted(hits, key=lambda hit: -hit.score)


def _show(
    name: str, hits: Sequence[soundalike.Hit], words: Sequence[str], test: Sequence[Utterance], archive: Path
) -> None:
    found = judged(hits, words, test, soundalike.info(store=archive).seconds)
    print(
        f"{name}: MAP {found.mean_average_precision:.1%}, TWV {found.term_weighted_value:.2f} at {found.threshold:.2f}; {found.queries} queries",
        flush=True,
    )


if __name__ == "__main__":
    main(mboshi, training, english, scale, cost)
