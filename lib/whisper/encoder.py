"""Run Whisper's encoder on ONNX Runtime, at the cost of the audio's own length.

Whisper was trained on audio padded to 30 s, and its later layers put most of their attention on a few
frames of that padding. With no padding, frames of speech become these attention sinks and are spoilt.
So the padding is encoded once, when the model is converted, and every input attends to a sample of it.
"""

import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from soundalike.audio.read import RATE
from soundalike.models.runtime import open_graph

HOP = 320  # samples
PADDING_STEP = 6  # one frame of the padding in this many is kept, with the weight of them all
PADDING_START = 100  # the first frame of the window that is kept; earlier ones are seldom padding
FLOOR = -0.6  # the value of padding in the log mel input
_FFT = 400  # samples
_TAIL = 25  # frames of real padding after the audio
_RANGE = 8.0  # the input's dynamic range, in log10 of power
_LEAST_PEAK = -4.0  # in log10 of power; fainter audio is not amplified further


class WhisperEncoder:
    """The graph that `encoder_graph.write` made. Safe to share between threads."""

    def __init__(self, folder: Path, threads: int) -> None:
        self._transformer = open_graph(folder / "encoder.onnx", threads)
        self._padding = np.load(folder / "encoder_padding.npy", mmap_mode="r")
        config = json.loads((folder / "config.json").read_text())
        self._bands, self.depth = config["num_mel_bins"], config["encoder_layers"]

    def __call__(self, samples: np.ndarray, layers: Sequence[int]) -> list[np.ndarray]:
        """Each of the hidden ``layers``, float32 [frames, width], for samples that end in some padding."""
        # Audio attends only to the padding that would follow it, as in the decoder's training.
        first = -(-max(0, len(samples) // HOP - PADDING_START) // PADDING_STEP)
        inputs = {f"padding_{i}": part[first:] for i, part in enumerate(self._padding)}
        distinct = sorted(set(layers))
        outputs = self._transformer.run(
            [f"hidden_{layer}" for layer in distinct], inputs | {"mel": log_mel(samples, self._bands)}
        )
        return [outputs[distinct.index(layer)] for layer in layers]

    def features(self, samples: np.ndarray, layers: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """In float16, from one pass: the hidden ``layers`` side by side, and the states that the decoder reads."""
        states, *hidden = self(with_tail(samples), [self.depth, *layers])
        return np.hstack(hidden, dtype=np.float16)[: frames_of(samples)], states.astype(np.float16)


def frames_of(samples: np.ndarray) -> int:
    return max(1, len(samples) // HOP)


def with_tail(samples: np.ndarray) -> np.ndarray:
    """The samples, with zeros to the end of a frame and for `_TAIL` frames more."""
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
    """Mel filters of equal area on Slaney's scale: 15 even steps up to 1 kHz, then 27 for each factor of 6.4."""
    steps = np.linspace(0, 15 + 27 * np.log(RATE / 2000) / np.log(6.4), bands + 2)
    edges = 1000 * np.where(steps < 15, steps / 15, 6.4 ** ((steps - 15) / 27))
    bins = np.fft.rfftfreq(_FFT, 1 / RATE)
    shapes = [np.interp(bins, edges[band : band + 3], [0, 1, 0]) for band in range(bands)]
    return (np.column_stack(shapes) * 2 / (edges[2:] - edges[:-2])).astype(np.float32)
