"""From samples to the frames that the joint network sees."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from soundalike.audio.read import RATE
from soundalike.models.runtime import open_graph

FRAME = 0.08  # seconds
MOST_FRAMES = 520  # in a segment; the graph holds the encodings of distances up to this
_HOP = 160  # samples from one spectrum to the next
_FFT = 512
_WINDOW = np.pad(np.hanning(400), 56).astype(np.float32)
_PRE_EMPHASIS = np.float32(0.97)
_SUBSAMPLING = 8  # spectra in a frame
_CHUNK = 256  # spectra that are subsampled at once, so that their 256 channels stay in the cache
_BATCH = 512  # frames that go through the conformer at once


class Encoder:
    def __init__(self, folder: Path, bands: int, threads: int) -> None:
        self._bands = bands
        self._subsampling = open_graph(folder / "subsampling.onnx", threads)
        self._conformer = open_graph(folder / "conformer.onnx", threads)

    def __call__(self, segments: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Float32 [frames, width] for each segment's samples. Short segments share a pass over the weights."""
        encoded, batch = [], list[np.ndarray]()
        for samples in segments:
            frames = self._subsampled(log_mel(samples, self._bands))
            if batch and sum(map(len, batch)) + len(frames) > _BATCH:
                encoded += self._encoded(batch)
                batch = []
            batch.append(frames)
        return encoded + self._encoded(batch) if batch else []

    def _subsampled(self, mel: np.ndarray) -> np.ndarray:
        chunks = []
        for first in range(0, len(mel), _CHUNK):
            context = min(first, _SUBSAMPLING)  # a frame also sees the spectra of the frame before
            (frames,) = self._subsampling.run(None, {"mel": mel[first - context : first + _CHUNK]})
            chunks.append(frames[context // _SUBSAMPLING :])
        return np.concatenate(chunks)

    def _encoded(self, batch: Sequence[np.ndarray]) -> list[np.ndarray]:
        lengths = [len(frames) for frames in batch]
        inputs = {"frames": np.concatenate(batch), "lengths": np.array([lengths], np.float32)}
        return np.split(self._conformer.run(None, inputs)[0], np.cumsum(lengths[:-1], dtype=int))


def log_mel(samples: np.ndarray, bands: int) -> np.ndarray:
    """Float32 [spectra, bands], with each band brought to mean 0 and variance 1."""
    samples = np.pad(samples, (0, max(0, 2 * _HOP - len(samples))))  # a variance takes two spectra
    emphasised = np.append(samples[:1], samples[1:] - _PRE_EMPHASIS * samples[:-1])
    windows = sliding_window_view(np.pad(emphasised, _FFT // 2), _FFT)[::_HOP][: len(samples) // _HOP]
    spectra = np.fft.rfft(windows * _WINDOW)
    mel = np.log((spectra.real**2 + spectra.imag**2) @ _filters(bands) + 2.0**-24)
    return ((mel - mel.mean(axis=0)) / (mel.std(axis=0, ddof=1) + 1e-5)).astype(np.float32)


@cache
def _filters(bands: int) -> np.ndarray:
    """Triangles [bins, bands] of equal area on Slaney's mel scale, which is linear below 1 kHz."""
    step = np.log(6.4) / 27
    mels = np.linspace(0, 15 + np.log(RATE / 2000) / step, bands + 2)
    edges = np.where(mels < 15, mels * 200 / 3, 1000 * np.exp((mels - 15) * step))
    hertz = np.fft.rfftfreq(_FFT, 1 / RATE)
    triangles = [
        np.interp(hertz, three, [0, 2 / (three[2] - three[0]), 0]) for three in sliding_window_view(edges, 3)
    ]
    return np.array(triangles, np.float32).T
