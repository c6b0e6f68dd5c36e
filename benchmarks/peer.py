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


def _transformers(name: str, precision: str) -> Recogniser:
    import torch
    from transformers import AutoProcessor, ParakeetForTDT

    torch.set_num_threads(1)
    processor, dtype = AutoProcessor.from_pretrained(name), getattr(torch, precision)
    model = ParakeetForTDT.from_pretrained(name, dtype=dtype)

    @torch.inference_mode()
    def recognise(samples: np.ndarray) -> str:
        inputs = processor(samples, sampling_rate=RATE, return_tensors="pt").to(dtype)
        return processor.batch_decode(model.generate(**inputs).sequences, skip_special_tokens=True)[0]

    return recognise


if __name__ == "__main__":
    name, model, *files = sys.argv[1:]
    recogniser = (
        _faster_whisper(model) if name == "faster-whisper" else _transformers(model, name.partition("-")[2])
    )
    for file in files:
        samples, rate = soundfile.read(file, dtype="float32", always_2d=True)
        print(*recogniser(soxr.resample(samples.mean(axis=1), rate, RATE)).split())
