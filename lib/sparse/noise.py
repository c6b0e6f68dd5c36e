"""Take noise out of mel energies by coding their windows against exemplars (Gemmeke et al. 2009 and 2011)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from soundalike.sparse.coding import NONE, Codes, Solver, code
from soundalike.sparse.dense import Matrix
from soundalike.sparse.windows import sliding

WINDOW, _STEP = 20, 4  # frames
_SOLVER = Solver("kl", penalty=1.0, nonzeros=10, rounds=2, offers=24)
_QUIET = 0.15  # the share of an input's frames that are taken for its pauses
_NOISE_WINDOWS, _OWN_WINDOWS = 600, 12  # from the store, and from the input
_RELIABLE = 3.0  # times the pauses' magnitude, above which a band is taken to be speech
_LEAST_GAIN = 0.2  # holes in the spectrum are as unlike speech as noise is


@dataclass(frozen=True)
class Spectra:
    """Windows of clean speech's mel magnitudes, flat, each band over its ``levels``."""

    windows: np.ndarray  # float16 [exemplars, WINDOW * bands]
    owners: np.ndarray  # int64 [exemplars]: a code of the utterance's id, so that it can be forgotten
    levels: np.ndarray  # float32 [bands]
    clean: np.ndarray  # [1]: input whose `contrast` is above this is left as it is

    @cached_property
    def atoms(self) -> np.ndarray:
        return self.windows.astype(np.float32)

    def without(self, owners: np.ndarray) -> "Spectra":
        kept = ~np.isin(self.owners, owners)
        return replace(self, windows=self.windows[kept], owners=self.owners[kept])

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in ("windows", "owners", "levels", "clean")}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Spectra":
        return cls(**arrays)


def contrast(energies: np.ndarray) -> float:
    """How far, in dB and averaged over the bands, loud frames stand above quiet ones."""
    quiet, loud = np.percentile(energies + 1e-9 * energies.mean() + 1e-30, [10, 95], axis=0)
    return float(10 * np.log10(loud / quiet).mean())


def drawn_windows(energies: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Up to ``count`` windows of magnitudes [windows, WINDOW, bands], of a recording whose mean is scaled to 1."""
    magnitudes = np.sqrt(energies)
    windows = sliding(magnitudes / (magnitudes.mean() + 1e-30), WINDOW, 2)[1]
    return random.permutation(windows)[:count].reshape(-1, WINDOW, energies.shape[1])


def noise_windows(energies: np.ndarray) -> np.ndarray:
    """The exemplars of a store's noise, which may have no frames."""
    if not len(energies):
        return np.empty((0, WINDOW, energies.shape[1]), np.float32)
    return drawn_windows(energies, _NOISE_WINDOWS, np.random.default_rng(0))


class Separation(NamedTuple):
    """Mel magnitudes [frames, bands], each band over the speech's level."""

    noisy: np.ndarray
    speech: np.ndarray
    noise: np.ndarray

    def filtered(self) -> np.ndarray:
        """The speech's share of each band."""
        return self.noisy * np.maximum(self.speech / (self.speech + self.noise + 1e-30), _LEAST_GAIN)


def separated(energies: np.ndarray, speech: Spectra, noise: np.ndarray) -> Separation:
    """Code the input as speech plus noise. ``noise`` holds exemplars as `noise_windows` gives them."""
    magnitudes = np.sqrt(energies) / speech.levels
    starts, windows = sliding(magnitudes, WINDOW, _STEP)
    quietest = windows[np.argsort(windows.sum(axis=1), kind="stable")[: max(1, int(_QUIET * len(windows)))]]
    own = [np.tile(_pause(magnitudes), WINDOW), *quietest[:: -(-len(quietest) // _OWN_WINDOWS)]]
    stored = (noise / speech.levels).reshape(-1, windows.shape[1])
    dictionary = Matrix(np.vstack([speech.atoms, stored, *own]))
    ids, weights = _scaled(code(dictionary, windows, _SOLVER), windows)
    spoken = ids < len(speech.atoms)
    parts = (Codes(ids, weights * side) for side in (spoken, ~spoken))
    return Separation(magnitudes, *(_rebuilt(dictionary, one, starts, magnitudes.shape) for one in parts))


def imputed(energies: np.ndarray, speech: Spectra) -> np.ndarray:
    """Code only the bands that stand above the pauses. Speech in the others is at most the noisy input."""
    magnitudes = np.sqrt(energies) / speech.levels
    pause, dictionary = _pause(magnitudes), Matrix(speech.atoms)
    reliable = magnitudes > _RELIABLE * pause
    subtracted = np.sqrt(np.maximum(magnitudes**2 - pause**2, 0))
    (starts, windows), seen = sliding(subtracted, WINDOW, _STEP), sliding(reliable, WINDOW, _STEP)[1]
    codes = _scaled(code(dictionary, windows, _SOLVER, reliable=seen), windows * seen)
    rebuilt = _rebuilt(dictionary, codes, starts, magnitudes.shape)
    return np.where(reliable, subtracted, np.clip(rebuilt, _LEAST_GAIN * magnitudes, magnitudes))


def _pause(magnitudes: np.ndarray) -> np.ndarray:
    quietest = np.argsort(magnitudes.sum(axis=1), kind="stable")[: max(1, int(_QUIET * len(magnitudes)))]
    return magnitudes[quietest].mean(axis=0)


def _scaled(codes: Codes, windows: np.ndarray) -> Codes:
    """From windows of unit norm back to their own level."""
    return codes._replace(weights=codes.weights * np.linalg.norm(windows, axis=1, keepdims=True))


def _rebuilt(dictionary: Matrix, codes: Codes, starts: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Each frame as the mean of the estimates of the windows that cover it."""
    total = np.zeros((starts[-1] + WINDOW, shape[1]), np.float32)
    covers = np.zeros((starts[-1] + WINDOW, 1), np.float32)
    for start, ids, weights in zip(starts, *codes, strict=True):
        total[start : start + WINDOW] += (weights[ids != NONE] @ dictionary.rows[ids[ids != NONE]]).reshape(
            WINDOW, -1
        )
        covers[start : start + WINDOW] += 1
    return (total / covers)[: shape[0]]
