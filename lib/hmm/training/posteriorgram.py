"""Posteriors without labels: a frame's soft membership of clusters of the store's own frames."""

import numpy as np

from soundalike.arrays import sum_by
from soundalike.hmm.acoustics.mlp import Hybrid, Mlp
from soundalike.hmm.features.projection import Projection

_CLUSTERS, _DIMENSIONS = 64, 96
_SHARPNESS = 5.0  # of the softmax over cosines
_MOST_FRAMES = 3000


def fit_posteriorgram(features: np.ndarray) -> tuple[Projection, Hybrid]:
    """Principal components of unit length, and one layer whose outputs are the clusters."""
    from scipy.cluster.hierarchy import fcluster, linkage

    features = features[:: 1 + len(features) // _MOST_FRAMES]
    mean, spread = features.mean(axis=0), features.std(axis=0) + np.float32(1e-3)
    axes = np.linalg.svd((features - mean) / spread, full_matrices=False)[2][:_DIMENSIONS]
    projection = Projection(mean, np.ascontiguousarray(axes.T / spread[:, None]), 1.0)
    frames = projection(features)
    cluster = fcluster(linkage(frames, "ward"), _CLUSTERS, "maxclust") - 1
    counts = np.bincount(cluster)
    centres = sum_by(cluster, frames, len(counts))
    centres *= _SHARPNESS / (np.linalg.norm(centres, axis=1, keepdims=True) + 1e-9)
    layer = np.vstack([centres.T, np.zeros(len(counts))]).astype(np.float32)
    no_states = np.empty((0, 2), np.int64), np.empty(0, np.float32)
    return projection, Hybrid(
        Mlp(np.zeros(1, np.int64), (layer,)), counts, np.arange(len(counts)), *no_states
    )
