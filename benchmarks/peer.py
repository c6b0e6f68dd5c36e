"""Run another recogniser on one thread: ``peer.py NAME MODEL AUDIO...`` prints a line of text for each file."""

import sys
from collections.abc import Callable

import numpy as np
import soundfile
import soxr

RATE = 16_000
Recogniser = Callable[[np.ndarray], str]


def _faster_whisper(folder: str) -> Recogniser:
    """In int8, at its defaults, but told that it is English."""
    from faster_whisper import WhisperModel

    model = WhisperModel(folder, device="cpu", compute_type="int8", cpu_threads=1)
    return lambda samples: " ".join(one.text for one in model.transcribe(samples, language="en")[0])


def _pocketsphinx(_: str) -> Recogniser:
    """With its own models."""
    from pocketsphinx import Decoder

    decoder = Decoder(samprate=RATE, loglevel="FATAL")

    def recognise(samples: np.ndarray) -> str:
        decoder.start_utt()
        decoder.process_raw((samples.clip(-1, 1) * 32767).astype("<i2").tobytes(), full_utt=True)
        decoder.end_utt()
        return decoder.hyp().hypstr if decoder.hyp() else ""

    return recognise


if __name__ == "__main__":
    name, model, *files = sys.argv[1:]
    recogniser = {"faster-whisper": _faster_whisper, "pocketsphinx": _pocketsphinx}[name](model)
    for file in files:
        samples, rate = soundfile.read(file, dtype="float32", always_2d=True)
        print(*recogniser(soxr.resample(samples.mean(axis=1), rate, RATE)).split())
