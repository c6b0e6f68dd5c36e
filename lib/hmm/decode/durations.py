"""Least and most frames for each state, from how long the stored ones last (Hosom et al. 1998, section 6.2)."""

from typing import NamedTuple

import numpy as np

from soundalike.arrays import sum_by

LONGEST = 256  # frames; a longer run counts as one of this length
_PRIOR_RUNS = 10.0  # a state leans on its group, and that on all states
_NEVER = np.iinfo(np.int32).max


class Durations(NamedTuple):
    least: np.ndarray  # int32 [states + 1]; the last is garbage's
    most: np.ndarray
    cost: np.float32  # for each frame too few or too many


UNLIMITED = Durations(np.empty(0, np.int32), np.empty(0, np.int32), np.float32(0))


def limits_of(
    runs: np.ndarray, groups: np.ndarray, free: np.ndarray, percentile: float | None, cost: float
) -> Durations:
    """``runs`` [states, LONGEST + 1] counts each length. ``free`` states, the pauses, have no limits.

    With no ``percentile``, the limits lie two standard deviations from the mean.
    """
    lengths, runs = np.arange(LONGEST + 1), runs.astype(float)
    overall = _shares(runs[~free].sum(axis=0, keepdims=True), np.where(lengths > 0, 1e-9, 0))
    shares = _shares(runs, _shares(sum_by(groups, runs, groups.max() + 1), overall)[groups])
    if percentile is None:
        mean = shares @ lengths
        spread = 2 * np.sqrt(np.maximum(shares @ lengths**2 - mean**2, 0))
        least, most = np.round(mean - spread), np.round(mean + spread)
    else:
        below = shares.cumsum(axis=1)
        least, most = (
            (below < share - 1e-9).sum(axis=1) for share in (percentile / 100, 1 - percentile / 100)
        )
    least, most = np.where(free, 0, least), np.where(free | (most >= LONGEST), _NEVER, most)
    return Durations(
        np.append(least, 0).astype(np.int32), np.append(most, _NEVER).astype(np.int32), np.float32(cost)
    )


def _shares(runs: np.ndarray, prior: np.ndarray) -> np.ndarray:
    smoothed = runs + _PRIOR_RUNS * prior
    return smoothed / smoothed.sum(axis=1, keepdims=True)
