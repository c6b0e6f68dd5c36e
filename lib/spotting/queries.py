"""From examples of a word, or its units, to the one run of frames that is searched for."""

from collections.abc import Sequence

import numpy as np

from soundalike.kernels import kernel

STORED_SECONDS = 0.04  # of an archive's frame
# Seconds at each end that count for less: they sound like their neighbours, and are cut roughly.
_TAPER = 0.12


def pooled(frames: np.ndarray, stride: int) -> np.ndarray:
    """As an archive holds them: the direction of each ``stride`` frames' mean."""
    return directions(np.add.reduceat(frames, np.arange(0, len(frames), stride)))


def directions(frames: np.ndarray) -> np.ndarray:
    return (frames / np.maximum(np.linalg.norm(frames, axis=1, keepdims=True), 1e-6)).astype(np.float32)


def averaged(examples: Sequence[np.ndarray]) -> np.ndarray:
    """Their mean, warped onto the one of middling length and then onto that mean (Petitjean et al. 2011)."""
    examples = sorted(map(directions, examples), key=len)
    mean = examples[len(examples) // 2]
    for _ in range(2 * (len(examples) > 1)):
        mean = directions(np.sum([one[warp(mean @ one.T)] for one in examples], axis=0))
    return mean


def weights_of(frames: int, frame_seconds: float) -> np.ndarray:
    inwards = np.minimum(np.arange(frames), np.arange(frames)[::-1]) + 0.5
    weights = np.minimum(inwards * frame_seconds / _TAPER, 1)
    return (weights / weights.mean()).astype(np.float32)


@kernel
def warp(gains: np.ndarray) -> np.ndarray:
    """The column of each row on the best path from corner to corner."""
    rows, columns = gains.shape
    reach = max(2, -(-columns // max(rows - 1, 1)))
    totals, steps = np.full((rows, columns), -np.inf), np.zeros((rows, columns), np.int64)
    totals[0, 0] = 0
    for i in range(1, rows):
        for j in range(columns):
            for step in range(min(reach, j) + 1):
                total = totals[i - 1, j - step] + gains[i, j] - 0.04 * abs(step - 1)
                if total > totals[i, j]:
                    totals[i, j], steps[i, j] = total, step
    path = np.full(rows, columns - 1)
    for i in range(rows - 1, 0, -1):
        path[i - 1] = path[i] - steps[i, path[i]]
    return path
