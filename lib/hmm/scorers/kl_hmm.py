"""States that are distributions over the hybrid network's posteriors (Bahaadini et al. 2014, section 4)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from soundalike.hmm.acoustics.mlp import Hybrid, Mlp
from soundalike.hmm.scorers.acoustic_model import AcousticModel
from soundalike.hmm.scorers.base import ModelSpec, Observations, Scorer, Scores
from soundalike.hmm.scorers.hybrid import HybridSpec
from soundalike.hmm.training.hybrid import TrainingExample
from soundalike.hmm.training.kl_hmm import train_kl_hmm
from soundalike.settings import setting
from soundalike.sparse.state_posteriors import KlHmm
from soundalike.stages import StageRunner


@dataclass(frozen=True)
class KlSpec(ModelSpec):
    network: HybridSpec = HybridSpec()
    kl_atoms: int = setting(0, "Cluster centres to sparse-code the posteriors against, if any", 0, 10_000)
    kl_states: int = setting(0, "Distinct distributions; 0 is one for each state")

    @property
    def part(self) -> str:
        return f"kl-{self.kl_atoms}-{self.kl_states}-{self.network.part}"

    def train(self, model: AcousticModel, examples: Sequence[TrainingExample]) -> Mapping[str, np.ndarray]:
        hybrid = model.load(self.network.part, Hybrid)
        return train_kl_hmm(examples, model.states, hybrid, self.kl_atoms, self.kl_states).to_arrays()


@dataclass(frozen=True)
class KlScorer(Scorer):
    name = "kl-hmm"
    spec: KlSpec = KlSpec()
    weight: float = setting(0.0, "Of the KL-HMM", name="kl_weight")

    @property
    def specs(self) -> Sequence[ModelSpec]:
        return [self.spec.network, self.spec]

    def score(self, model: AcousticModel, observed: Observations, run: StageRunner) -> Scores:
        hybrid, hmm = model.load(self.spec.network.part, Hybrid), model.load(self.spec.part, KlHmm)
        phones = hybrid.phone_posteriors(run(Mlp.posteriors, hybrid.network, observed.frames))
        return Scores(hmm.scores(hmm.observe(phones)))
