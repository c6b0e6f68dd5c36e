"""The states' Gaussian mixtures."""

from dataclasses import dataclass

import numpy as np

from soundalike.acoustics.gmm import Mixtures
from soundalike.scorers.acoustic_model import AcousticModel
from soundalike.scorers.base import ADAPTATION, TEMPERATURE, Observations, Scorer, Scores
from soundalike.settings import setting
from soundalike.stages import Run


@dataclass(frozen=True)
class GmmScorer(Scorer):
    name = "hmm"
    weight: float = setting(0.0, "Of the Gaussian mixtures", name="hmm_weight")
    temperature: float = TEMPERATURE()
    adaptation: float = ADAPTATION()

    @property
    def reads(self) -> str:
        return "posteriors" if self.adaptation else "likelihoods"

    def score(self, model: AcousticModel, observed: Observations, run: Run) -> Scores:
        likelihoods = observed.likelihoods
        if self.adaptation:
            likelihoods = run(Mixtures.log_likelihoods, observed.mixtures, observed.adapted)
        return Scores(likelihoods / np.float32(self.temperature))
