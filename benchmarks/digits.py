"""Make the connected-digit tasks of recipes/sparse-2009.toml in WORK/digits.

numbers: AN4's utterances of digits alone. strings: FSDD's isolated digits, spliced into strings; the test has other takes
by the same six speakers.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile
from harness import Bench, main, write_table

from soundalike.audio.read import RATE, read_audio
from soundalike.corpus.utterance import Utterance

DIGITS = {"oh", "zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"}
TRAINING_TAKES, LONGEST = 10, 7


def numbers(bench: Bench) -> None:
    write_table(_folder(bench) / "numbers.tsv", _numbers(bench))


def strings(bench: Bench) -> None:
    clips, random = bench.utterances("digits"), np.random.default_rng(0)
    for name, training in ("train", True), ("test", False):
        own = [one for one in clips if (int(one.id.rpartition("_")[2]) < TRAINING_TAKES) == training]
        made = []
        for speaker in sorted({one.speaker or "" for one in own}):
            for chosen in _dealt([one for one in own if one.speaker == speaker], random):
                pauses = [0.2, *random.uniform(0, 0.1, len(chosen) - 1), 0.2]
                parts = [np.zeros(int(RATE * seconds), np.float32) for seconds in pauses]
                for place, clip in enumerate(chosen):
                    parts.insert(2 * place + 1, read_audio(clip, print))
                samples = np.concatenate(parts)
                samples += random.normal(0, samples.std() / 100, len(samples))
                soundfile.write(
                    audio := _folder(bench) / f"{name}-{len(made)}.flac", samples.clip(-1, 1), RATE
                )
                text = " ".join(clip.text or "" for clip in chosen)
                made.append(replace(chosen[0], id=audio.stem, audio=audio.name, text=text))
        write_table(_folder(bench) / f"strings-{name}.tsv", made)


def _numbers(bench: Bench) -> list[Utterance]:
    everything = [*bench.utterances("an4-train"), *bench.utterances("an4-dev")]
    return [one for one in everything if set((one.text or "").lower().split()) <= DIGITS]


def _dealt(clips: list[Utterance], random: np.random.Generator) -> Iterator[list[Utterance]]:
    order = random.permutation(len(clips)).tolist()
    while order:
        count = random.integers(1, LONGEST + 1)
        yield [clips[n] for n in order[:count]]
        order = order[count:]


def _folder(bench: Bench) -> Path:
    (folder := bench.work / "digits").mkdir(exist_ok=True)
    return folder


if __name__ == "__main__":
    main(numbers, strings)
