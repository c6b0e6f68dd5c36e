"""When each token was said, by dynamic time warping over the decoder's attention to the frames."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter

from soundalike.kernels import kernel
from soundalike.whisper.encoder import HOP, frames_of

_SMOOTHING = 7  # frames
_SPEECH_RANGE = 30.0  # dB; a frame this far below a word's loudest is not part of its edge


def token_starts(attention: Sequence[np.ndarray]) -> np.ndarray:
    """The first frame of each token, from its attention [heads, frames], and then the number of frames."""
    total = np.zeros((len(attention), attention[0].shape[1]), np.float32)
    for head in range(len(attention[0])):
        weights = np.stack([token[head] for token in attention])
        weights /= weights.sum(axis=1, keepdims=True) + 1e-20
        standard = (weights - weights.mean(axis=0)) / (weights.std(axis=0) + 1e-20)
        total += median_filter(standard, (1, _SMOOTHING), mode="mirror")
    return np.append(warp(-total), total.shape[1])


@kernel
def warp(costs: np.ndarray) -> np.ndarray:
    """The column at which the cheapest path from corner to corner enters each row."""
    rows, columns = costs.shape
    totals = np.full((rows + 1, columns + 1), np.inf)
    totals[0, 0] = 0
    for row in range(rows):
        for column in range(columns):
            before = min(totals[row, column], totals[row, column + 1], totals[row + 1, column])
            totals[row + 1, column + 1] = costs[row, column] + before
    starts = np.zeros(rows, np.int64)
    row, column = rows - 1, columns - 1
    while row > 0:
        starts[row] = column
        both, up, left = totals[row, column], totals[row, column + 1], totals[row + 1, column]
        if both <= up and both <= left:
            row, column = row - 1, max(column - 1, 0)
        elif up <= left:
            row -= 1
        else:
            column -= 1
    return starts


def frame_levels(samples: np.ndarray) -> np.ndarray:
    """In dB, after pre-emphasis, which keeps rumble out and weak fricatives in."""
    length = frames_of(samples) * HOP
    padded = np.pad(samples[:length], (1, length - len(samples[:length])))
    return 10 * np.log10(((padded[1:] - 0.95 * padded[:-1]) ** 2).reshape(-1, HOP).mean(axis=1) + 1e-14)


def without_pauses(start: int, stop: int, levels: np.ndarray) -> tuple[int, int]:
    """Warping gives every frame to some token. This takes the quiet ones off a word's two ends."""
    if stop <= start:
        return start, start
    own = levels[start:stop]
    floor = np.percentile(levels, 10)
    loud = np.flatnonzero(own >= max(own.max() - _SPEECH_RANGE, min(floor + 6, own.max() - 6)))
    return start + int(loud[0]), start + int(loud[-1]) + 1
