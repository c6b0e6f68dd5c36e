"""Front ends that need no download: log mel energies and their cepstra, as Kaldi defines them."""

from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np

from soundalike.audio.read import RATE
from soundalike.errors import InputError

WINDOW, HOP, _FFT = 400, 160, 512  # samples
_LOWEST, _HIGHEST = 20.0, 7600.0  # Hz; resamplers and codecs differ above
_FLOOR = 1e-6  # of the recording's mean energy, for bands that a codec or a low sample rate has emptied
_DEAD = 1e-9  # likewise: a frame this quiet is digital silence


@dataclass(frozen=True)
class Spectral:
    """Mean-normalised ``fbank`` or ``mfcc`` frames, each stacked with ``context`` frames on both sides."""

    kind: str
    bands: int = 26
    order: int = 13  # cepstra kept by mfcc
    context: int = 5

    states_per_unit: ClassVar[int] = 3
    dimensions: ClassVar[int] = 40
    unit_length: ClassVar[bool] = False
    frame_seconds: ClassVar[float] = HOP / RATE
    letters: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        limits = {"bands": (8, 80), "order": (1, self.bands), "context": (0, 25)}
        for name, (low, high) in limits.items():
            if not low <= getattr(self, name) <= high and (name != "order" or self.kind != "fbank"):
                raise InputError(f"{self.kind}: {name} must be from {low} to {high}")

    @property
    def key(self) -> str:
        return f"{self.kind}-1-{self.bands}-{self.order}"

    def extract(self, samples: np.ndarray, threads: int = 1) -> np.ndarray:
        energies = _without_dead_air(mel_energies(samples, self.bands))
        features = np.log(energies + max(_FLOOR * energies.mean(), 1e-20))
        if self.kind == "mfcc":
            features = features @ _cosines(self.bands, self.order)
        return (features - features.mean(axis=0)).astype(np.float16)

    def expand(self, features: np.ndarray) -> np.ndarray:
        return stack(features.astype(np.float32), np.arange(-self.context, self.context + 1))


def _without_dead_air(energies: np.ndarray) -> np.ndarray:
    """Padding with zeros is unlike any stored pause, so it is given the recording's own quietest sound."""
    loudness = energies.sum(axis=1)
    dead = loudness < _DEAD * loudness.mean()
    if dead.any():
        quiet = ~dead & (loudness <= np.percentile(loudness[~dead], 10))
        energies[dead] = np.median(energies[quiet], axis=0)
    return energies


def stack(frames: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Each frame's neighbours at ``offsets``, side by side; the edge frames are repeated."""
    rows = np.clip(np.arange(len(frames))[:, None] + offsets, 0, len(frames) - 1)
    return frames[rows].reshape(len(frames), -1)


def power_spectrum(samples: np.ndarray) -> np.ndarray:
    """float32 [frames, 257]; at least one frame."""
    samples = np.pad(samples, (0, max(0, WINDOW - len(samples))))
    frames = np.lib.stride_tricks.sliding_window_view(samples, WINDOW)[::HOP]
    frames = frames - frames.mean(axis=1, keepdims=True)
    frames[:, 1:] -= 0.97 * frames[:, :-1]
    frames[:, 0] *= 0.03
    spectrum = np.fft.rfft(frames * np.hamming(WINDOW).astype(np.float32), _FFT)
    return spectrum.real**2 + spectrum.imag**2


def mel_energies(samples: np.ndarray, bands: int) -> np.ndarray:
    """float32 [frames, bands]."""
    return power_spectrum(samples) @ _triangles(bands)


@cache
def _triangles(bands: int) -> np.ndarray:
    def mel(hertz: np.ndarray | float) -> np.ndarray:
        return 1127 * np.log1p(np.asarray(hertz) / 700)

    edges = np.linspace(mel(_LOWEST), mel(_HIGHEST), bands + 2)
    bins = mel(np.fft.rfftfreq(_FFT, 1 / RATE))[:, None]
    return np.maximum(0, 1 - np.abs(bins - edges[1:-1]) / (edges[1] - edges[0])).astype(np.float32)


@cache
def _cosines(bands: int, order: int) -> np.ndarray:
    """The orthonormal DCT-II. Liftering is left out: the learned projection undoes any scaling."""
    basis = np.cos(np.pi / bands * np.outer(np.arange(bands) + 0.5, np.arange(order))) * np.sqrt(2 / bands)
    basis[:, 0] /= np.sqrt(2)
    return basis.astype(np.float32)
