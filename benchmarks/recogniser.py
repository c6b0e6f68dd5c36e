"""How much more a `Recogniser` does on two threads than on one, beside what plain matrix products gain."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from harness import Bench, main
from threadpoolctl import threadpool_limits

import soundalike
from soundalike.audio.read import RATE, read_audio


def _gain(work: Callable[[Any], object], items: Sequence[Any]) -> float:
    seconds = {1: 0.0, 2: 0.0}
    for threads in (1, 2, 2, 1):
        with ThreadPoolExecutor(threads) as pool:
            started = time.monotonic()
            list(pool.map(work, items))
            seconds[threads] += time.monotonic() - started
    return seconds[1] / seconds[2]


def _threads(bench: Bench, front_end: str, step: int) -> None:
    clips = [read_audio(utterance, print) for utterance in bench.utterances("an4-dev")[::step]]
    with soundalike.Recogniser(bench.store("an4", front_end)) as recogniser:
        recogniser.transcribe(clips[0], RATE)
        print(f"{front_end}: {_gain(lambda clip: recogniser.transcribe(clip, RATE), clips):.2f} times")


def mfcc(bench: Bench) -> None:
    _threads(bench, "mfcc", 1)


def wav2vec2(bench: Bench) -> None:
    _threads(bench, "wav2vec2", 4)


def machine(_: Bench) -> None:
    with threadpool_limits(1):
        print(
            f"matrix products: {_gain(lambda x: x @ x, [np.ones((1000, 1000), np.float32)] * 60):.2f} times"
        )


if __name__ == "__main__":
    main(mfcc, wav2vec2, machine)
