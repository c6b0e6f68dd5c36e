"""Train a KL-HMM by Viterbi re-estimation. Under its divergence, a state's best distribution is its frames' mean."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from soundalike.arrays import group_by, sum_by
from soundalike.hmm.acoustics.alignment import best_alignment
from soundalike.hmm.acoustics.mlp import Hybrid
from soundalike.hmm.acoustics.states import States
from soundalike.hmm.training.hybrid import TrainingExample
from soundalike.sparse.state_posteriors import KlHmm

_CLUSTERED = 500  # frames of each phone part
_PRIOR_FRAMES = 10.0  # a state leans on its phone part, and that on all frames
_APART = 1e3  # keeps the states of different phone parts from being merged


def train_kl_hmm(
    examples: Sequence[TrainingExample], states: States, hybrid: Hybrid, atoms: int, most: int
) -> KlHmm:
    posteriors = [hybrid.phone_posteriors(hybrid.network.posteriors(one.frames)) for one in examples]
    labels = [one.alignment.labels(states) for one in examples]
    centres = _centres(np.concatenate(posteriors), states.phone_part[np.concatenate(labels)], atoms)
    observed = [KlHmm(np.empty(0), centres).observe(own) for own in posteriors]
    model = KlHmm(_distributions(observed, labels, states, most), centres)
    for n, one in enumerate(examples):
        found = best_alignment(one.graph, model.scores(observed[n]), states.of(one.graph.phones))
        labels[n] = found.labels(states) if found else labels[n]
    return KlHmm(_distributions(observed, labels, states, most), centres)


def _centres(posteriors: np.ndarray, parts: np.ndarray, count: int) -> np.ndarray:
    """About ``count`` means of agglomerative clusters. Common phone parts get more, but not in proportion."""
    order, first = group_by(parts, 0)
    roots, centres = np.sqrt(np.diff(first)), [posteriors[:0]]
    for (start, end), root in zip(pairwise(first), roots, strict=True) if count else ():
        if end > start:
            own = posteriors[order[start : end : 1 + (end - start) // _CLUSTERED]]
            cluster = _clusters(np.sqrt(own), max(1, round(count * root / roots.sum())))
            centres.append(sum_by(cluster, own, cluster.max() + 1) / np.bincount(cluster)[:, None])
    return np.concatenate(centres, dtype=np.float32)


def _clusters(points: np.ndarray, count: int) -> np.ndarray:
    from scipy.cluster.hierarchy import fcluster, linkage

    return (
        fcluster(linkage(points, "ward"), count, "maxclust") - 1
        if len(points) > count
        else np.arange(len(points))
    )


def _distributions(
    observed: Sequence[Any], labels: Sequence[np.ndarray], states: States, most: int
) -> np.ndarray:
    """With ``most``, the states of a phone part that are most alike share one distribution."""
    from scipy.sparse import issparse

    sums = np.zeros((states.count, observed[0].shape[1]))
    for own, label in zip(observed, labels, strict=True):
        seen, rows = np.unique(label, return_inverse=True)
        sums[seen] += sum_by(rows, own.toarray() if issparse(own) else own, len(seen))
    part = states.phone_part
    overall = _smoothed(sums.sum(axis=0, keepdims=True), np.full(sums.shape[1], 1 / sums.shape[1]))
    broad = _smoothed(sum_by(part, sums, part.max() + 1), overall)[part]
    if most:
        points = np.column_stack([np.sqrt(_smoothed(sums, broad)), _APART * part])
        shared = _clusters(points, max(most, len(np.unique(part))))
        sums = sum_by(shared, sums, shared.max() + 1)[shared]
    return _smoothed(sums, broad).astype(np.float32)


def _smoothed(sums: np.ndarray, prior: np.ndarray) -> np.ndarray:
    return (sums + _PRIOR_FRAMES * prior) / (sums.sum(axis=1, keepdims=True) + _PRIOR_FRAMES)
