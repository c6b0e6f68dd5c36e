"""From samples to features, through the noise model where the settings ask for it."""

import numpy as np

from soundalike.acoustics.network import Network
from soundalike.features.mel import mel_energies
from soundalike.features.spectral import Spectral
from soundalike.recognition.model import Model, Parts
from soundalike.recognition.recipes import RefinerRecipe, SpectraRecipe
from soundalike.sparse.noise import Spectra, contrast, imputed, noise_windows, separated
from soundalike.sparse.refiner import refined

NOISE = "noise"  # the part with the mel energies of the user's noise


def denoised_features(model: Model, samples: np.ndarray, kind: str) -> np.ndarray:
    front_end, speech = model.front_end, model.loaded(SpectraRecipe().part, Spectra)
    assert isinstance(front_end, Spectral)
    energies = mel_energies(samples, front_end.bands)
    if contrast(energies) < speech.clean[0] and len(speech.windows) and energies.any():
        energies = np.square(_cleaned(model, energies, speech, kind) * speech.levels)
    return front_end.from_energies(energies)


def stored_noise(parts: Parts, bands: int) -> np.ndarray:
    return parts.arrays(NOISE)["energies"] if parts.has(NOISE) else np.empty((0, bands), np.float32)


def _cleaned(model: Model, energies: np.ndarray, speech: Spectra, kind: str) -> np.ndarray:
    if kind == "mask":
        return imputed(energies, speech)
    parts = separated(energies, speech, model.memo(_noise_windows, model, energies.shape[1]))
    return (
        refined(parts, model.loaded(RefinerRecipe().part, Network)) if kind == "refine" else parts.filtered()
    )


def _noise_windows(model: Model, bands: int) -> np.ndarray:
    return noise_windows(stored_noise(model.parts, bands))
