"""Power spectra and mel energies, as Kaldi defines them."""

from functools import cache

import numpy as np

from soundalike.audio.read import RATE

WINDOW = 400  # samples
HOP = 160  # samples
_FFT = 512  # samples
_RANGE = (20.0, 7600.0)  # Hz; resamplers and codecs differ above it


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


def band_centres(bands: int) -> np.ndarray:
    """[bands], in Hz."""
    return 700 * np.expm1(_edges(bands)[1:-1] / 1127)


def _mel(hertz: np.ndarray | float) -> np.ndarray:
    return 1127 * np.log1p(np.asarray(hertz) / 700)


def _edges(bands: int) -> np.ndarray:
    return np.linspace(_mel(_RANGE[0]), _mel(_RANGE[1]), bands + 2)


@cache
def _triangles(bands: int) -> np.ndarray:
    edges = _edges(bands)
    bins = _mel(np.fft.rfftfreq(_FFT, 1 / RATE))[:, None]
    return np.maximum(0, 1 - np.abs(bins - edges[1:-1]) / (edges[1] - edges[0])).astype(np.float32)
