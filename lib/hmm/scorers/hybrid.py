"""A network's posteriors over their priors (Hosom et al. 1998)."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass

import numpy as np

from soundalike.hmm.acoustics.mlp import Hybrid, Mlp
from soundalike.hmm.scorers.acoustic_model import AcousticModel
from soundalike.hmm.scorers.base import ModelSpec, Observations, Scorer, Scores
from soundalike.hmm.training.hybrid import HybridSettings, TrainingExample, train_hybrid
from soundalike.settings import setting
from soundalike.stages import StageRunner


@dataclass(frozen=True)
class HybridSpec(HybridSettings, ModelSpec):
    @property
    def part(self) -> str:
        """Stores hold networks under names that lack the last setting."""
        return "-".join(map(str, ("network", *astuple(self)))).removesuffix("-aligned")

    def train(self, model: AcousticModel, examples: Sequence[TrainingExample]) -> Mapping[str, np.ndarray]:
        return train_hybrid(examples, model.states, self, model.front_end.frame_seconds).to_arrays()


@dataclass(frozen=True)
class HybridScorer(Scorer):
    name = "hybrid"
    network: HybridSpec = HybridSpec()
    flattening: float = setting(0.2, "A category's prior is at least this share of the mean one", 0, 100)
    weight: float = setting(0.0, "Of the hybrid network", name="hybrid_weight")

    @property
    def specs(self) -> Sequence[ModelSpec]:
        return [self.network]

    def score(self, model: AcousticModel, observed: Observations, run: StageRunner) -> Scores:
        hybrid = model.load(self.network.part, Hybrid)
        posteriors = run(Mlp.posteriors, hybrid.network, observed.frames)
        return Scores(hybrid.log_likelihoods(posteriors, self.flattening))
