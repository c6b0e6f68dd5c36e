"""Sparse word posteriors (Bahaadini et al. 2014, section 3)."""

from collections.abc import Sequence

import numpy as np

from soundalike.arrays import stack
from soundalike.sparse.coding import NONE, Solver, code
from soundalike.sparse.dense import Matrix

_MOST_STACKED = 5  # frames of each side of a context; in a longer one they are spread evenly


class WordDictionary:
    """An atom for each frame of each recording: its posteriors, with ``context`` frames on both sides."""

    def __init__(self, recordings: Sequence[np.ndarray], words: np.ndarray, context: int) -> None:
        self._offsets = (
            np.linspace(-context, context, 2 * min(context, _MOST_STACKED) + 1).round().astype(int)
        )
        self._atoms = Matrix(np.concatenate([stack(one, self._offsets) for one in recordings]))
        self._word = np.repeat(words, list(map(len, recordings)))

    def posteriors(self, frames: np.ndarray, solver: Solver, step: int) -> np.ndarray:
        """[words]: the weights of every ``step``th frame, averaged by word and normalised, and then over the frames."""
        ids, weights = code(self._atoms, stack(frames, self._offsets)[::step], solver)
        sizes, used = np.bincount(self._word), ids != NONE
        shares = np.zeros((len(ids), len(sizes)))
        np.add.at(shares, (used.nonzero()[0], self._word[ids[used]]), np.abs(weights[used]))
        shares /= sizes
        return (shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-20)).mean(axis=0)
