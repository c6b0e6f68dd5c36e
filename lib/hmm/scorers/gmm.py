"""The states' Gaussian mixtures."""

from dataclasses import dataclass

import numpy as np

from soundalike.hmm.acoustics.gmm import Gmms
from soundalike.hmm.scorers.acoustic_model import AcousticModel
from soundalike.hmm.scorers.base import ADAPTATION, TEMPERATURE, Observations, Scorer, Scores
from soundalike.settings import setting
from soundalike.stages import StageRunner


@dataclass(frozen=True)
class GmmScorer(Scorer):
    name = "hmm"
    weight: float = setting(0.0, "Of the Gaussian mixtures", name="hmm_weight")
    temperature: float = TEMPERATURE()
    adaptation: float = ADAPTATION()

    @property
    def reads(self) -> str:
        return "posteriors" if self.adaptation else "likelihoods"

    def score(self, model: AcousticModel, observed: Observations, run: StageRunner) -> Scores:
        likelihoods = observed.likelihoods
        if self.adaptation:
            likelihoods = run(Gmms.log_likelihoods, observed.gmms, observed.adapted)
        return Scores(likelihoods / np.float32(self.temperature))
