"""Cepstra of log mel energies, as Kaldi defines them: [frames, bands] to [frames, order].

Liftering is left out: the learned projection undoes any scaling.
"""

from functools import cache

import numpy as np

from soundalike.hmm.features.mel import band_centres


def mfcc(log_energies: np.ndarray, order: int) -> np.ndarray:
    return log_energies @ _cosines(log_energies.shape[1], order)


def plp(log_energies: np.ndarray, order: int) -> np.ndarray:
    """Perceptual linear prediction with ``order - 1`` poles. The zeroth cepstrum is the log prediction error."""
    bands = log_energies.shape[1]
    loudness = np.cbrt(np.exp(log_energies, dtype=np.float64) * _equal_loudness(bands))
    spectrum = np.pad(loudness, ((0, 0), (1, 1)), mode="edge")  # out to 0 Hz and the Nyquist frequency
    autocorrelation = np.fft.irfft(spectrum)[:, :order]
    return _all_pole_cepstra(*_levinson(autocorrelation)).astype(np.float32)


@cache
def _cosines(bands: int, order: int) -> np.ndarray:
    """The orthonormal DCT-II."""
    basis = np.cos(np.pi / bands * np.outer(np.arange(bands) + 0.5, np.arange(order))) * np.sqrt(2 / bands)
    basis[:, 0] /= np.sqrt(2)
    return basis.astype(np.float32)


def _equal_loudness(bands: int) -> np.ndarray:
    squared = band_centres(bands) ** 2
    return (squared / (squared + 400**2)) ** 2 * (squared + 1200**2) / (squared + 3100**2)


def _levinson(autocorrelation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's inverse filter [frames, lags], which starts with 1, and its prediction error [frames]."""
    inverse = np.zeros_like(autocorrelation)
    inverse[:, 0] = 1
    error = autocorrelation[:, 0].copy()
    for lag in range(1, autocorrelation.shape[1]):
        reflection = -(inverse[:, :lag] * autocorrelation[:, lag:0:-1]).sum(axis=1) / error
        inverse[:, 1 : lag + 1] += reflection[:, None] * inverse[:, lag - 1 :: -1]
        error *= 1 - reflection**2
    return inverse, error


def _all_pole_cepstra(inverse: np.ndarray, error: np.ndarray) -> np.ndarray:
    cepstra = np.empty_like(inverse)
    cepstra[:, 0] = np.log(error)
    for n in range(1, inverse.shape[1]):
        earlier = np.arange(1, n) / n * cepstra[:, 1:n] * inverse[:, n - 1 : 0 : -1]
        cepstra[:, n] = -inverse[:, n] - earlier.sum(axis=1)
    return cepstra
