"""Feature extraction with exemplar-based noise compensation."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from soundalike.hmm.acoustics.mlp import Mlp
from soundalike.hmm.features.front_end import Features
from soundalike.hmm.features.mel import mel_energies
from soundalike.hmm.features.refiner import refined
from soundalike.hmm.features.spectral import Spectral
from soundalike.settings import choice
from soundalike.sparse.noise import Spectra, contrast, imputed, separated

NOISE = "noise"  # the store's part with the mel energies of the user's noise recordings
SPECTRA = "spectra"  # the store's part with exemplars of clean speech
REFINER = "refiner"  # the store's part with the network that maps a separation to clean speech


@dataclass(frozen=True)
class Denoising:
    noise_model: str = choice(("off", "refine", "separate", "mask"), "refine is on after build --noise")

    @property
    def parts(self) -> tuple[str, ...]:
        return {"off": (), "refine": (SPECTRA, REFINER)}.get(self.noise_model, (SPECTRA,))


class Denoiser(NamedTuple):
    front_end: Spectral
    speech: Spectra
    noise: np.ndarray | None  # exemplars of noise. With None, noisy bands are masked and imputed instead
    refiner: Mlp | None

    def extract(self, samples: np.ndarray) -> Features:
        energies, speech = mel_energies(samples, self.front_end.bands), self.speech
        if contrast(energies) < speech.clean[0] and len(speech.windows) and energies.any():
            energies = np.square(self._cleaned(energies) * speech.levels)
        return self.front_end.from_energies(energies)

    def _cleaned(self, energies: np.ndarray) -> np.ndarray:
        if self.noise is None:
            return imputed(energies, self.speech)
        parts = separated(energies, self.speech, self.noise)
        return refined(parts, self.refiner) if self.refiner else parts.filtered()
