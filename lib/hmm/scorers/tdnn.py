"""A time-delay network's posteriors over their priors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from soundalike.hmm.acoustics.tdnn import Tdnn
from soundalike.hmm.scorers.acoustic_model import AcousticModel
from soundalike.hmm.scorers.base import SMOOTHING, ModelSpec, Observations, Scorer, Scores
from soundalike.hmm.training.augment import LabelledSpeech
from soundalike.hmm.training.hybrid import TrainingExample
from soundalike.hmm.training.tdnn import train_tdnn
from soundalike.settings import setting
from soundalike.stages import StageRunner


@dataclass(frozen=True)
class TdnnSpec(ModelSpec):
    tdnn_hours: float = setting(48.0, "Of speech that it is shown, in at most 36 passes", 0.01, 10_000)

    @property
    def part(self) -> str:
        return f"tdnn-{self.tdnn_hours:g}"

    def train(self, model: AcousticModel, examples: Sequence[TrainingExample]) -> Mapping[str, np.ndarray]:
        states, step = model.states, model.front_end.frame_seconds
        speech = [
            LabelledSpeech(who.speaker or "", frames, a.labels(states)) for who, frames, _, a in examples
        ]
        return train_tdnn(speech, states.count, step, 3600 * self.tdnn_hours).to_arrays()

    def for_tuning(self) -> ModelSpec:
        return TdnnSpec(0.25 * self.tdnn_hours)


@dataclass(frozen=True)
class TdnnScorer(Scorer):
    name, share = "tdnn", 0.55
    spec: TdnnSpec = TdnnSpec()
    smoothing: str = SMOOTHING()
    weight: float = setting(0.0, "Of the time-delay network", name="tdnn_weight")

    @property
    def specs(self) -> Sequence[ModelSpec]:
        return [self.spec]

    @property
    def reads(self) -> str:
        return "posteriors" if self.smoothing == "tdnn" else "frames"

    def score(self, model: AcousticModel, observed: Observations, run: StageRunner) -> Scores:
        network, known = model.load(self.spec.part, Tdnn), self.reads == "posteriors"
        scores = np.log(observed.posteriors if known else run(Tdnn.posteriors, network, observed.frames))
        scores -= network.log_priors
        return Scores(scores)
