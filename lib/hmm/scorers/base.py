"""The scorer seam, and the settings that several scorers share."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from soundalike.hmm.acoustics.gmm import Gmms
from soundalike.hmm.scorers.acoustic_model import AcousticModel
from soundalike.hmm.training.hybrid import TrainingExample
from soundalike.retrieval.exemplars import Mask
from soundalike.retrieval.labels import Labelling
from soundalike.retrieval.votes import Votes
from soundalike.settings import choice, setting
from soundalike.stages import StageRunner

TEMPERATURE = partial(setting, 3.0, "Divides log likelihoods and DTW costs", 1e-3)
ADAPTATION = partial(setting, 0.0, "Seconds of stored speech that hold fMLLR back; 0 switches it off")
SMOOTHING = partial(choice, ("mixtures", "priors", "tdnn"), "What votes back off to; priors is for sparse")
BACKOFF = partial(setting, 0.2, "The share of the votes that goes by that smooth model", 1e-9, 1)
PROBES = partial(setting, 12, "How much of the index is scanned; more finds truer neighbours, slower", 1)


class Observations(NamedTuple):
    """One segment, with what is worked out once for all scorers. An array that none reads has no rows."""

    frames: np.ndarray  # float32, in the space of the stored ones
    mask: Mask | None  # exemplars that must not be seen
    labelling: Labelling  # what the matrix's columns stand for
    gmms: Gmms
    likelihoods: np.ndarray  # [frames, states]: their log likelihoods
    posteriors: np.ndarray  # [frames, states]: the smooth model's
    adapted: np.ndarray  # the frames after fMLLR, or the frames themselves


class Scores(NamedTuple):
    matrix: np.ndarray  # float32 [frames, states]: log likelihoods, up to a constant per frame
    votes: Votes | None = None  # the exemplars behind them, for citing
    nearest: np.ndarray | None = None  # [frames]: the distance of the nearest one


class ModelSpec(Protocol):
    """The settings that shape a trained part. It is trained when first needed, and kept under their name."""

    @property
    def part(self) -> str: ...

    def train(
        self, model: AcousticModel, examples: Sequence[TrainingExample]
    ) -> Mapping[str, np.ndarray]: ...

    def for_tuning(self) -> "ModelSpec":
        """Of the held-out model, which only has to show how far to trust its like."""
        return self


class Scorer(Protocol):
    """A frozen dataclass of settings. Its ``weight`` is in the sum of scorers that the first pass sees."""

    name: ClassVar[str]  # of the method that it is alone
    share: ClassVar[float] = 1.0  # of the usual acoustic weight, where that method's tuning starts

    @property
    def weight(self) -> float: ...

    @property
    def specs(self) -> Sequence[ModelSpec]:
        """Each after those that it rests on."""
        return ()

    @property
    def reads(self) -> str:
        """The costliest of the `Observations` that it needs: frames, likelihoods or posteriors."""
        return "frames"

    def score(self, model: AcousticModel, observed: Observations, run: StageRunner) -> Scores:
        """``run`` is for a costly step that other settings could share."""
        ...
