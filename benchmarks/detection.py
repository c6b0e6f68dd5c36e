"""Speech detection: speech that it loses, other sound that it accepts, and its speed."""

import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
from harness import Bench, main

from soundalike.audio.mixing import mixed
from soundalike.audio.read import RATE, read_audio
from soundalike.audio.vad import holds_speech, speech_spans
from soundalike.corpus.utterance import Utterance

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from sounds import music, noise, whispered

HARDER = 100  # utterances of each set that are also heard in noise and whispered


def recorded_noise(bench: Bench) -> dict[str, np.ndarray]:
    paths = sorted((bench.data / "noise").glob("*.ogg"))
    return {path.stem: read_audio(Utterance(path.stem, str(path)), print) for path in paths}


def speech(bench: Bench) -> None:
    """Utterances that are called silent, and those with over 0.1 s of their loud sound outside the spans."""
    noises, white = list(recorded_noise(bench).values()), noise(60)
    for name in ("an4-dev", "accent-dev", "libri-dev", "mboshi-dev", "commonvoice-dev", "digits"):
        utterances, seconds, spent = bench.utterances(name), 0.0, 0.0
        tried, silent, clipped = Counter[str](), Counter[str](), Counter[str]()
        harder = set(np.linspace(0, len(utterances) - 1, HARDER).astype(int).tolist())
        for n, utterance in enumerate(utterances):
            samples = read_audio(utterance, print)
            levels = samples[: len(samples) // 512 * 512].reshape(-1, 512).std(axis=1)
            loud = np.flatnonzero(levels > levels.max() / 8) * 512
            versions = {"clean": samples}
            if n in harder:
                versions["white 0 dB"] = mixed(samples, white, 0, 0)
                versions["recorded 0 dB"] = mixed(samples, noises[n % len(noises)], 0, 0)
                versions["whispered"] = whispered(samples)
            for kind, heard in versions.items():
                started = time.thread_time()
                spans = speech_spans(heard)
                seconds, spent = seconds + len(heard) / RATE, spent + time.thread_time() - started
                covered = sum(((first <= loud) & (loud < end)).sum() for first, end in spans)
                tried[kind] += 1
                silent[kind] += not spans
                clipped[kind] += bool(spans and len(loud) - covered > 3)
        counts = (
            f"{kind}: {silent[kind]} silent, {clipped[kind]} clipped of {tried[kind]}" for kind in tried
        )
        print(name, *counts, f"{seconds / spent:.0f} s of audio per CPU second", sep="; ")


def other(bench: Bench) -> None:
    """Clips of noise and of synthetic music that are taken for speech."""
    for name, samples in recorded_noise(bench).items():
        counts = [f"whole: {holds_speech(samples)}"]
        for seconds in (0.5, 1, 3, 6):
            length = int(seconds * RATE)
            starts = np.random.default_rng(7).integers(len(samples) - length, size=50)
            counts.append(
                f"{seconds} s: {sum(holds_speech(samples[at : at + length]) for at in starts)} of 50"
            )
        print(name, *counts, sep="; ")
    print(f"music; 8 s: {sum(holds_speech(music(8, seed)) for seed in range(100, 200))} of 100")


if __name__ == "__main__":
    main(speech, other)
