"""From exemplars' votes to state scores (Gemmeke et al. 2009, section 2.1), backed off to a smooth model."""

from typing import NamedTuple

import numpy as np

from soundalike.kernels import kernel
from soundalike.retrieval.neighbours import Neighbours


class Votes(NamedTuple):
    """The exemplars behind a scorer's scores: [frames, voters]."""

    ids: np.ndarray
    labels: np.ndarray
    weights: np.ndarray


def vote_weights(neighbours: Neighbours, sharpness: float) -> np.ndarray:
    """float32 [frames, k], each row summing to 1, or 0 if it has no neighbour.

    ``sharpness`` 0 is the paper's one vote each; above it, nearer neighbours count for more.
    """
    found = neighbours.ids >= 0
    distances = np.where(found, neighbours.distances, 0)
    weights = np.exp(-np.float32(sharpness) * np.maximum(distances - distances[:, :1], 0)) * found
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1)


def log_priors(counts: np.ndarray) -> np.ndarray:
    return np.log((counts + 5.0) / (counts + 5.0).sum()).astype(np.float32)


def posteriors(log_likelihoods: np.ndarray, log_priors: np.ndarray) -> np.ndarray:
    joint = log_likelihoods + log_priors
    joint -= joint.max(axis=1, keepdims=True)
    np.exp(np.maximum(joint, -60, out=joint), out=joint)
    joint /= joint.sum(axis=1, keepdims=True)
    return joint


def vote_scores(
    labels: np.ndarray, weights: np.ndarray, smooth: np.ndarray, backoff: float, log_priors: np.ndarray
) -> np.ndarray:
    """Log likelihoods [frames, states], up to a constant per frame.

    Most states get no vote. The share ``backoff`` of each frame goes by the ``smooth`` posteriors, which
    rank those states.
    """
    mixed = smooth * np.float32(backoff) + np.float32(1e-30)
    _add_votes(mixed, labels, weights * np.float32(1 - backoff))
    np.log(mixed, out=mixed)
    mixed -= log_priors
    return mixed


@kernel
def _add_votes(totals: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> None:
    for t in range(len(labels)):
        for i in range(labels.shape[1]):
            totals[t, labels[t, i]] += weights[t, i]
