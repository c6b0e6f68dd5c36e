"""Duration limits for each state, from the stored alignments (Hosom et al. 1998, section 6.2)."""

from typing import NamedTuple

import numpy as np

from soundalike.arrays import sum_by

LONGEST = 256  # frames; a longer run counts as one of this length
# Weight of the prior of a histogram: for a state its group's, for a group that of all states.
_PRIOR_RUNS = 10.0
_NEVER = np.iinfo(np.int32).max


class Durations(NamedTuple):
    least: np.ndarray  # int32 [states + 1], in frames; the last entry is for garbage
    most: np.ndarray
    cost: np.float32  # for each frame outside the limits


UNLIMITED = Durations(np.empty(0, np.int32), np.empty(0, np.int32), np.float32(0))


def limits_of(
    runs: np.ndarray, groups: np.ndarray, silent: np.ndarray, percentile: float | None, cost: float
) -> Durations:
    """``runs`` [states, LONGEST + 1] is a histogram of durations. ``silent`` states get no limits.

    With no ``percentile``, the limits lie two standard deviations from the mean.
    """
    lengths, runs = np.arange(LONGEST + 1), runs.astype(float)
    overall = _shares(runs[~silent].sum(axis=0, keepdims=True), np.where(lengths > 0, 1e-9, 0))
    shares = _shares(runs, _shares(sum_by(groups, runs, groups.max() + 1), overall)[groups])
    if percentile is None:
        mean = shares @ lengths
        spread = 2 * np.sqrt(np.maximum(shares @ lengths**2 - mean**2, 0))
        least, most = np.round(mean - spread), np.round(mean + spread)
    else:
        below = shares.cumsum(axis=1)
        least = (below < percentile / 100 - 1e-9).sum(axis=1)
        most = (below < 1 - percentile / 100 - 1e-9).sum(axis=1)
    least = np.append(np.where(silent, 0, least), 0)
    most = np.append(np.where(silent | (most >= LONGEST), _NEVER, most), _NEVER)
    return Durations(least.astype(np.int32), most.astype(np.int32), np.float32(cost))


def _shares(runs: np.ndarray, prior: np.ndarray) -> np.ndarray:
    smoothed = runs + _PRIOR_RUNS * prior
    return smoothed / smoothed.sum(axis=1, keepdims=True)
