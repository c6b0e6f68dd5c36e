"""Fit the scorers' shapes, so that held-out frames get honest state probabilities."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from soundalike.hmm.config import Config
from soundalike.hmm.model import Model
from soundalike.retrieval.exemplars import Mask
from soundalike.retrieval.neighbours import find_neighbours
from soundalike.retrieval.votes import posteriors, vote_weights
from soundalike.stages import StageRunner

_TEMPERATURES = (1.0, 1.4, 2.0, 2.8, 4.0, 5.6, 8.0, 11.0)
_SHARPNESSES = (0.0, 0.02, 0.05, 0.1, 0.2, 0.4)
_BACKOFFS = (0.02, 0.05, 0.1, 0.2, 0.35, 0.5)


class Chances(NamedTuple):
    """The probability of each frame's true state under each candidate."""

    smooth: np.ndarray  # [temperatures, frames]
    voted: np.ndarray  # [sharpnesses, frames]


def chances(
    model: Model, config: Config, frames: np.ndarray, labels: np.ndarray, mask: Mask, run: StageRunner
) -> Chances:
    rows = np.arange(0, len(labels), 3)
    scores, priors = model.gmms.log_likelihoods(frames)[rows], model.log_priors
    k, probes = config.values["neighbours"], config.values["probes"]
    found = run(find_neighbours, model.shards, model.quantiser, frames, k, probes, mask)
    right = found.labels == labels[:, None]
    return Chances(
        np.array([posteriors(scores / t, priors)[np.arange(len(rows)), labels[rows]] for t in _TEMPERATURES]),
        np.array([(vote_weights(found, sharpness) * right).sum(axis=1)[rows] for sharpness in _SHARPNESSES]),
    )


def calibrated(config: Config, gathered: Sequence[Chances]) -> Config:
    smooth, voted = (np.hstack(column).astype(np.float64) for column in zip(*gathered, strict=True))
    best = int(np.log(smooth + 1e-12).sum(axis=1).argmax())
    _, sharpness, backoff = max(
        (np.log((1 - backoff) * votes + backoff * smooth[best] + 1e-12).sum(), sharpness, backoff)
        for votes, sharpness in zip(voted, _SHARPNESSES, strict=True)
        for backoff in _BACKOFFS
    )
    return config.changed({"temperature": _TEMPERATURES[best], "sharpness": sharpness, "backoff": backoff})
