"""From samples to features, through the noise model where the settings ask for it."""

import numpy as np

from soundalike.features.mel import mel_energies
from soundalike.features.spectral import Spectral
from soundalike.recognition.model import Model
from soundalike.recognition.recipes import SpectraRecipe
from soundalike.sparse.noise import WINDOW, Spectra, denoised

NOISE = "noise"  # the part with the user's noise exemplars


def denoised_features(model: Model, samples: np.ndarray, kind: str) -> np.ndarray:
    front_end = model.front_end
    assert isinstance(front_end, Spectral)
    noise = (
        model.memo(_noise, model)
        if model.parts.has(NOISE)
        else np.empty((0, WINDOW, front_end.bands), np.float32)
    )
    speech = model.loaded(SpectraRecipe().part, Spectra)
    return front_end.from_energies(denoised(mel_energies(samples, front_end.bands), speech, noise, kind))


def _noise(model: Model) -> np.ndarray:
    return model.parts.arrays(NOISE)["windows"].astype(np.float32)
