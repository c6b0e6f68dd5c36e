"""From frames to each scorer's matrix, and to the weighted sum that the first pass sees."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import iadd

import numpy as np

from soundalike.hmm.acoustics.fmllr import fmllr
from soundalike.hmm.acoustics.gmm import Gmms
from soundalike.hmm.acoustics.tdnn import Tdnn
from soundalike.hmm.scorers.acoustic_model import AcousticModel
from soundalike.hmm.scorers.base import ADAPTATION, SMOOTHING, TEMPERATURE, Observations, Scorer, Scores
from soundalike.hmm.scorers.tdnn import TdnnSpec
from soundalike.kernels import Scalar, vectorised
from soundalike.retrieval.exemplars import Mask
from soundalike.retrieval.labels import Labelling
from soundalike.retrieval.votes import posteriors
from soundalike.stages import StageRunner

_UNREAD = np.empty((0, 0), np.float32)


@dataclass(frozen=True)
class Smoother:
    """The smooth model, to which votes are backed off, and which guides fMLLR."""

    smoothing: str = SMOOTHING()
    tdnn: TdnnSpec = TdnnSpec()
    temperature: float = TEMPERATURE()
    adaptation: float = ADAPTATION()

    def observe(
        self,
        model: AcousticModel,
        frames: np.ndarray,
        mask: Mask | None,
        labelling: Labelling,
        read: Collection[str],
        run: StageRunner,
    ) -> Observations:
        """Only what is ``read`` is worked out. Where exemplars are hidden, the added frames may be those."""
        gmms, network = model.gmms if mask else model.gmms_with_added, self.smoothing == "tdnn"
        likelihoods, smooth, adapted = _UNREAD, _UNREAD, frames
        if "likelihoods" in read or ("posteriors" in read and not network):
            likelihoods = run(Gmms.log_likelihoods, gmms, frames)
        if "posteriors" in read and network:
            smooth = run(Tdnn.posteriors, model.load(self.tdnn.part, Tdnn), frames)
        elif "posteriors" in read:
            smooth = run(_posteriors, model, likelihoods, self.temperature)
        if len(smooth) and self.adaptation and not model.has_posteriors:
            adapted = run(_adapted, model, gmms, frames, smooth, self.adaptation)
        return Observations(frames, mask, labelling, gmms, likelihoods, smooth, adapted)


def score(
    model: AcousticModel, scorer: Scorer, doubt: float, observed: Observations, run: StageRunner
) -> Scores:
    """A state's deficit grows only logarithmically beyond ``doubt``.

    Gaussians are far too sure about odd frames. A path could then never afford to leave a wrong word,
    and the rest of the utterance would be lost.
    """
    matrix, votes, nearest = scorer.score(model, observed, run)
    deficits = _before_log(matrix, matrix.max(axis=1), np.float32(1 / doubt))
    np.log(deficits, out=deficits)
    deficits *= np.float32(-doubt)
    return Scores(deficits, votes, nearest)


def mix(weights: Sequence[float], scores: Sequence[Scores]) -> np.ndarray:
    return reduce(iadd, (np.float32(w) * one.matrix for w, one in zip(weights, scores, strict=True)))


def _posteriors(model: AcousticModel, likelihoods: np.ndarray, temperature: float) -> np.ndarray:
    return posteriors(likelihoods / np.float32(temperature), model.log_priors)


def _adapted(
    model: AcousticModel, gmms: Gmms, frames: np.ndarray, smooth: np.ndarray, seconds: float
) -> np.ndarray:
    caution = seconds / model.front_end.frame_seconds
    return fmllr(frames, smooth, gmms.state_means, np.exp(model.log_priors), caution)


@vectorised
def _before_log(scores: np.ndarray, best: np.ndarray, scale: Scalar) -> np.ndarray:
    """The exponential of each scaled deficit's arcsinh. NumPy's own arcsinh uses no vector unit."""
    grown = np.empty(scores.shape, np.float32)
    for t in range(len(scores)):
        for state in range(scores.shape[1]):
            deficit = (best[t] - scores[t, state]) * scale
            grown[t, state] = deficit + np.sqrt(deficit * deficit + np.float32(1))
    return grown
