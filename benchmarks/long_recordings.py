"""Long recordings with untimed, inexact texts.

FRONT_END names the front end (default: build's). MINUTES is the length of the joined LibriSpeech recording (60),
and STORE_MINUTES the speech of other readers in the store that aligns it (18).
"""

import os
import random
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import accumulate, takewhile
from pathlib import Path

import numpy as np
import soundfile
from harness import IN_PROCESS, Bench, Run, main, soundalike

from soundalike.audio.read import RATE, probe_audio, read_audio
from soundalike.corpus.subtitles import read_subtitles
from soundalike.corpus.utterance import Utterance

FRONT_END = os.environ.get("FRONT_END", "")
MINUTES, STORE_MINUTES = float(os.environ.get("MINUTES", 60)), float(os.environ.get("STORE_MINUTES", 18))
TITLE = "Collected Readings. Volume the First, With a Preface by the Editor."


def first_minutes(utterances: Iterable[Utterance], minutes: float) -> list[Utterance]:
    utterances = list(utterances)
    ends = takewhile(lambda end: end <= minutes * 60, accumulate(probe_audio(u).duration for u in utterances))
    return utterances[: len(list(ends))]


def join(path: Path, utterances: Sequence[Utterance]) -> list[float]:
    """Gives the times between them."""
    times = [0.0]
    with soundfile.SoundFile(path, "w", RATE, 1) as file:
        for utterance in utterances:
            file.write(np.clip(read_audio(utterance, print), -1, 1))
            times.append(file.frames / RATE)
    return times


def built(bench: Bench, name: str, corpus: Path) -> Path:
    if not ((store := bench.work / f"{name}-{FRONT_END or 'default'}") / "manifest.json").exists():
        run = soundalike(
            "build",
            corpus,
            "--store",
            store,
            *["--front-end", FRONT_END] * bool(FRONT_END),
            *IN_PROCESS,
            "--workers",
            1,
        )
        print(f"built {store.name} in {run.cpu_seconds:.0f} CPU s")
    return store


def english_store(bench: Bench) -> Path:
    """Of the last readers, of whom the joined recording has none, taking from each in turn."""
    utterances = bench.utterances("libri-train")
    readers = list(dict.fromkeys(u.speaker for u in utterances))[14:]
    others = sorted((u for u in utterances if u.speaker in readers), key=lambda u: u.id[-4:])
    table = bench.written("readers", first_minutes(others, STORE_MINUTES))
    return built(bench, f"libri-{STORE_MINUTES:g}", table)


def faulty(bench: Bench, minutes: float) -> tuple[Path, list[tuple[str, tuple[float, float] | str]]]:
    """A joined recording, and each word of its text with the times of its utterance, or with why it was not said."""
    everything, seeded = bench.utterances("libri-train"), random.Random(0)
    utterances = first_minutes(everything, minutes)
    times = join(audio := bench.work / f"joined-{minutes:g}.flac", utterances)
    vocabulary = [word for u in utterances for word in (u.text or "").split()]
    hole = times[len(utterances) // 3]
    words: list[tuple[str, tuple[float, float] | str]] = [(word, "title") for word in TITLE.split()]
    for n, utterance in enumerate(utterances):
        if n == 2 * len(utterances) // 3:
            words += [(word, "paragraph") for u in everything[-4:] for word in (u.text or "").split()]
        for word in () if hole <= times[n] < hole + 60 else (utterance.text or "").split():
            words.append(
                (seeded.choice(vocabulary), "changed")
                if seeded.random() < 0.03
                else (word, (times[n], times[n + 1]))
            )
    audio.with_suffix(".txt").write_text(" ".join(word for word, _ in words).lower())
    print(
        f"{times[-1] / 60:.0f} minutes, {len(words)} words; unwritten from {hole:.0f} to {next(t for t in times if t >= hole + 60):.0f} s"
    )
    return audio, words


def _aligned(bench: Bench, minutes: float, *source: object) -> tuple[Path, Run]:
    audio, words = faulty(bench, minutes)
    options = "--format", "jsonl", *source, *IN_PROCESS, "--workers", 1, "--quiet"
    run = soundalike("align", audio, "--text", audio.with_suffix(".txt"), *options, cold=True)
    result = run.result
    skipped = {
        place
        for one in result.get("unspoken", ())
        for place in range(one["first"], one["first"] + one["count"])
    }
    timed = dict(zip((n for n in range(len(words)) if n not in skipped), result["words"], strict=True))
    inside, kinds = [], defaultdict(list)
    for n, (_, truth) in enumerate(words):
        if isinstance(truth, str):
            kinds[truth].append((n in skipped, n in skipped or timed[n]["confidence"] < 0.5))
        else:
            inside.append(
                n in timed and truth[0] - 0.05 <= timed[n]["start"] and timed[n]["end"] <= truth[1] + 0.05
            )
    print(f"spoken words inside their utterance, give or take 50 ms: {np.mean(inside):.2%}")
    for kind, rows in kinds.items():
        print(
            f"{kind}, {len(rows)} words: {{:.1%}} reported, {{:.1%}} reported or under confidence 0.5".format(
                *np.mean(rows, axis=0)
            )
        )
    print(
        "unwritten:",
        ", ".join(f"{one['start']:.0f} to {one['end']:.0f} s" for one in result.get("unwritten", ())),
    )
    print(f"align: {run.cpu_seconds:.0f} CPU s, {run.memory_gb:.2f} GB")
    return audio, run


def _long(bench: Bench, *source: object) -> None:
    _aligned(bench, max(MINUTES / 4, 4), *source)
    audio, aligning = _aligned(bench, MINUTES, *source)
    run = soundalike("transcribe", audio, *source, *IN_PROCESS, "--workers", 1, "--quiet", cold=True)
    print(
        f"transcribe: {run.cpu_seconds:.0f} CPU s; align costs {aligning.cpu_seconds / run.cpu_seconds:.2f} times that"
    )


def long(bench: Bench) -> None:
    _long(bench, "--store", english_store(bench))


def long_with_no_store(bench: Bench) -> None:
    _long(bench)


def dictation(bench: Bench) -> None:
    audio, script = (bench.data / "dictation" / name for name in ("notes.opus", "notes.txt"))
    for name, source in ("a store", ["--store", english_store(bench)]), ("no store", []):
        (output := bench.work / "notes.srt").unlink(missing_ok=True)
        soundalike("align", audio, "--text", script, "--output", output, *source, *IN_PROCESS, "--workers", 1)
        cues, written = read_subtitles(str(output)), iter(script.read_text().split())
        shown = [word for cue in cues for word in cue.text.split()]
        same = all(word in written for word in shown)
        print(
            f"{name}: {len(cues)} cues with {len(shown)} of {len(script.read_text().split())} words; as written and in order: {same}"
        )


if __name__ == "__main__":
    main(long, long_with_no_store, dictation)
