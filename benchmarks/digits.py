"""Make the papers' digit tasks in WORK/digits.

numbers: AN4's utterances of digits alone. telephone: the same over a simulated line, with noises.
strings: FSDD's isolated digits, spliced into strings; the test has other takes by the same six speakers.
"""

import io
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import soundfile
import soxr
from harness import Bench, main, write_table
from scipy.signal import butter, lfilter, sosfilt

from soundalike.audio.mixing import mixed
from soundalike.audio.read import RATE, read_audio
from soundalike.corpus.utterance import Utterance

DIGITS = {"oh", "zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"}
TRAINING_TAKES, LONGEST = 10, 7
LINE_RATE, BAND, SNR = 8000, (300, 3400), (10, 25)  # Hz, Hz, dB


def numbers(bench: Bench) -> None:
    write_table(folder_of(bench) / "numbers.tsv", _numbers(bench))


def telephone(bench: Bench) -> None:
    """Each speaker makes one call, with its own handset and noise. Half the utterances get a cough, click or burst at an end."""
    made, random = [], np.random.default_rng(0)
    speakers = sorted({one.speaker or "" for one in _numbers(bench)})
    for one in _numbers(bench):
        samples = read_audio(one, print)
        if random.random() < 0.5:
            pieces = [samples, interruption(bench, random, samples)]
            samples = np.concatenate(pieces[:: random.choice([1, -1])])
        samples = over_line(bench, samples, speakers.index(one.speaker or ""))
        made.append(saved(bench, one, f"telephone-{len(made)}", samples, LINE_RATE))
    write_table(folder_of(bench) / "telephone.tsv", made)


def strings(bench: Bench) -> None:
    clips, random = bench.utterances("digits"), np.random.default_rng(0)
    for name, training in ("train", True), ("test", False):
        own = [one for one in clips if (take_of(one) < TRAINING_TAKES) == training]
        made: list[Utterance] = []
        for speaker in sorted({one.speaker or "" for one in own}):
            for chosen in _dealt([one for one in own if one.speaker == speaker], random):
                whole = replace(chosen[0], text=" ".join(clip.text or "" for clip in chosen))
                made.append(saved(bench, whole, f"{name}-{len(made)}", spliced(chosen, random, 0.1), RATE))
        write_table(folder_of(bench) / f"strings-{name}.tsv", made)


def take_of(clip: Utterance) -> int:
    return int(clip.id.rpartition("_")[2])


def spliced(clips: Sequence[Utterance], random: np.random.Generator, longest_pause: float) -> np.ndarray:
    pauses = [0.2, *random.uniform(0, longest_pause, len(clips) - 1), 0.2]
    parts = [np.zeros(int(RATE * seconds), np.float32) for seconds in pauses]
    for place, clip in enumerate(clips):
        parts.insert(2 * place + 1, read_audio(clip, print))
    samples = np.concatenate(parts)
    samples += random.normal(0, samples.std() / 100, len(samples))
    return samples


def over_line(bench: Bench, samples: np.ndarray, call: int) -> np.ndarray:
    """A recorded noise, a handset's tilt, the telephone's band, and 8-bit mu-law at 8 kHz."""
    random, noises = np.random.default_rng(call), _noises(bench.data)
    samples = mixed(samples, noises[random.integers(len(noises))], random.uniform(*SNR), call)
    samples = lfilter([1, random.uniform(-0.7, 0.7)], [1], soxr.resample(samples, RATE, LINE_RATE))
    samples = sosfilt(butter(4, BAND, "bandpass", fs=LINE_RATE, output="sos"), samples)
    soundfile.write(file := io.BytesIO(), samples / abs(samples).max() / 2, LINE_RATE, "ULAW", format="WAV")
    return soundfile.read(io.BytesIO(file.getvalue()))[0]


def interruption(bench: Bench, random: np.random.Generator, speech: np.ndarray) -> np.ndarray:
    """A synthetic cough, a synthetic click or a piece of a noise, at half the speech's peak and between its pauses."""
    kind, length, noises = random.integers(3), int(random.uniform(0.2, 0.45) * RATE), _noises(bench.data)
    if kind == 2:
        noise = noises[random.integers(len(noises))]
        burst = noise[random.integers(len(noise) - length) :][:length] * np.hanning(length) ** 0.5
    else:
        band = (random.uniform(250, 500), random.uniform(1500, 3500)) if kind else (800, 7000)
        hiss = sosfilt(butter(2, band, "bandpass", fs=RATE, output="sos"), random.normal(size=length))
        burst = hiss * np.exp(-np.arange(length) / RATE / (0.1 if kind else 0.008))
    pause = min(np.array_split(speech, len(speech) // 1600), key=np.std)
    burst = burst * abs(speech).max() / 2 / abs(burst).max() + np.resize(pause, length)
    return np.concatenate([pause, burst, pause], dtype=np.float32)


def saved(bench: Bench, utterance: Utterance, name: str, samples: np.ndarray, rate: int) -> Utterance:
    soundfile.write(audio := folder_of(bench) / f"{name}.flac", samples.clip(-1, 1), rate)
    return replace(utterance, id=name, audio=str(audio))


def folder_of(bench: Bench) -> Path:
    (folder := bench.work / "digits").mkdir(exist_ok=True)
    return folder


@cache
def _noises(data: Path) -> list[np.ndarray]:
    return [read_audio(Utterance("", str(path)), print) for path in sorted((data / "noise").iterdir())]


def _numbers(bench: Bench) -> list[Utterance]:
    everything = [*bench.utterances("an4-train"), *bench.utterances("an4-dev")]
    return [one for one in everything if set((one.text or "").lower().split()) <= DIGITS]


def _dealt(clips: list[Utterance], random: np.random.Generator) -> Iterator[list[Utterance]]:
    order = random.permutation(len(clips)).tolist()
    while order:
        count = random.integers(1, LONGEST + 1)
        yield [clips[n] for n in order[:count]]
        order = order[count:]


if __name__ == "__main__":
    main(numbers, telephone, strings)
