"""Run Whisper's encoder on ONNX Runtime, at the cost of the audio's own length.

Whisper was trained on audio padded to 30 s, and its later layers put most of their attention on a few
frames of that padding. With no padding they take frames of speech for this, and spoil them. So the
padding is encoded once, when the model is converted, and every input attends to a sample of it.
"""

import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from soundalike.audio.read import RATE
from soundalike.models.runtime import open_graph

HOP = 320  # samples
PADDING_STEP = 6  # one frame of the padding is kept in so many, and counts for them all
PADDING_START = 100  # frames at the start that are seldom padding
FLOOR = -0.6  # what padding is in the model's input
_FFT = 400
_TAIL = 25  # frames of real padding after the audio
_RANGE, _LEAST_PEAK = 8.0, -4.0  # in log10 of power


class Encoder:
    """The graph of one folder, as `whisper_graph.write` left it."""

    def __init__(self, folder: Path, threads: int) -> None:
        self._transformer = open_graph(folder / "transformer.onnx", threads)
        self._bands = json.loads((folder / "config.json").read_text())["num_mel_bins"]

    def __call__(self, samples: np.ndarray) -> list[np.ndarray]:
        """Each of the graph's outputs, float32 [frames, width]; at least one frame."""
        outputs = self._transformer.run(None, {"mel": log_mel(with_tail(samples), self._bands)})
        return [output[: frames_of(samples)] for output in outputs]


class WholeEncoder:
    """The graph that `whisper_graph.write_whole` left, with every layer.

    Audio attends only to the padding that would follow it, which keeps the last layer near what the decoder knows.
    """

    def __init__(self, folder: Path, threads: int) -> None:
        self._transformer = open_graph(folder / "encoder.onnx", threads)
        self._padding = np.load(folder / "encoder_padding.npy")
        config = json.loads((folder / "config.json").read_text())
        self._bands, self.depth = config["num_mel_bins"], config["num_hidden_layers"]

    def __call__(self, samples: np.ndarray, layers: Sequence[int]) -> list[np.ndarray]:
        """Each of the hidden ``layers``, float32 [frames, width], for samples that end in some padding."""
        passed = max(0, len(samples) // HOP - PADDING_START)
        inputs = {f"padding_{i}": part[-(-passed // PADDING_STEP) :] for i, part in enumerate(self._padding)}
        distinct = sorted(set(layers))
        outputs = self._transformer.run(
            [f"hidden_{layer}" for layer in distinct], inputs | {"mel": log_mel(samples, self._bands)}
        )
        return [outputs[distinct.index(layer)] for layer in layers]

    def features(self, samples: np.ndarray, layers: Sequence[int]) -> list[np.ndarray]:
        """As `Encoder` gives them."""
        return [np.hstack(self(with_tail(samples), layers))[: frames_of(samples)]]

    def for_both(self, samples: np.ndarray, layers: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """In float16: those features, and what the decoder reads, from one pass."""
        states, *hidden = self(with_tail(samples), [self.depth, *layers])
        return np.hstack(hidden, dtype=np.float16)[: frames_of(samples)], states.astype(np.float16)


def frames_of(samples: np.ndarray) -> int:
    return max(1, len(samples) // HOP)


def with_tail(samples: np.ndarray) -> np.ndarray:
    return np.pad(samples, (0, (frames_of(samples) + _TAIL) * HOP - len(samples)))


def log_mel(samples: np.ndarray, bands: int) -> np.ndarray:
    """Whisper's input, float32 [two for each frame, bands], at the level that puts padding on `FLOOR`."""
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(samples, _FFT // 2, "reflect"), _FFT)
    spectrum = np.fft.rfft(windows[: -1 : HOP // 2] * np.hanning(_FFT + 1)[:-1].astype(np.float32))
    level = np.log10(np.maximum((spectrum.real**2 + spectrum.imag**2) @ _triangles(bands), 1e-20))
    floor = max(level.max(), _LEAST_PEAK) - _RANGE
    return (FLOOR + np.maximum(level - floor, 0) / 4).astype(np.float32)


@cache
def _triangles(bands: int) -> np.ndarray:
    """Of equal area on Slaney's scale: 15 even steps up to 1 kHz, then 27 for each factor of 6.4."""
    steps = np.linspace(0, 15 + 27 * np.log(RATE / 2000) / np.log(6.4), bands + 2)
    edges = 1000 * np.where(steps < 15, steps / 15, 6.4 ** ((steps - 15) / 27))
    bins = np.fft.rfftfreq(_FFT, 1 / RATE)
    shapes = [np.interp(bins, edges[band : band + 3], [0, 1, 0]) for band in range(bands)]
    return (np.column_stack(shapes) * 2 / (edges[2:] - edges[:-2])).astype(np.float32)
