"""Run another recogniser on one core: ``peer.py NAME ARPA AUDIO...`` prints a line of text for each file."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import soundfile
import soxr

RATE = 16_000
WAV2VEC2 = "facebook/wav2vec2-base-960h"
Recogniser = Callable[[np.ndarray], str]


def _torch() -> Any:
    import torch

    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    return torch


def _wav2vec2(arpa: str | None) -> Recogniser:
    from transformers import Wav2Vec2ForCTC, Wav2Vec2Processor

    _torch()
    processor, model = Wav2Vec2Processor.from_pretrained(WAV2VEC2), Wav2Vec2ForCTC.from_pretrained(WAV2VEC2)

    def logits(samples: np.ndarray) -> Any:
        return model(processor(samples, sampling_rate=RATE, return_tensors="pt").input_values).logits[0]

    if arpa is None:
        return lambda samples: processor.decode(logits(samples).argmax(dim=1))
    from pyctcdecode import build_ctcdecoder

    vocabulary = processor.tokenizer.get_vocab()
    decoder = build_ctcdecoder([letter.lower() for letter in sorted(vocabulary, key=vocabulary.get)], arpa)
    return lambda samples: decoder.decode(logits(samples).numpy())


def _whisper(size: str) -> Recogniser:
    from transformers import pipeline

    _torch()
    whisper = pipeline("automatic-speech-recognition", f"openai/whisper-{size}", device="cpu")
    options = {"language": "en", "num_beams": 1}
    return lambda samples: whisper(
        samples, generate_kwargs=options, return_timestamps=len(samples) > 30 * RATE
    )["text"]


def _pocketsphinx(_: str) -> Recogniser:
    from pocketsphinx import Decoder

    decoder = Decoder(samprate=RATE, loglevel="FATAL")

    def recognise(samples: np.ndarray) -> str:
        decoder.start_utt()
        decoder.process_raw((samples.clip(-1, 1) * 32767).astype("<i2").tobytes(), full_utt=True)
        decoder.end_utt()
        return decoder.hyp().hypstr if decoder.hyp() else ""

    return recognise


PEERS: dict[str, Callable[[str], Recogniser]] = {
    "wav2vec2": lambda _: _wav2vec2(None),
    "wav2vec2+lm": _wav2vec2,
    "whisper-base": lambda _: _whisper("base"),
    "whisper-small": lambda _: _whisper("small"),
    "pocketsphinx": _pocketsphinx,
}

if __name__ == "__main__":
    name, arpa, *files = sys.argv[1:]
    recogniser = PEERS[name](arpa)
    for file in files:
        samples, rate = soundfile.read(file, dtype="float32", always_2d=True)
        print(*recogniser(soxr.resample(samples.mean(axis=1), rate, RATE)).split())
