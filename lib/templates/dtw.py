"""Dynamic time warping under Itakura's constraint (De Wachter et al. 2003, equation 1).

Each input frame moves on by one template frame, skips one, or stays, but never stays twice in a row.
"""

from typing import NamedTuple

import numpy as np

from soundalike.divergence import divergence
from soundalike.kernels import Scalar, inlined_vectorised, vectorised


class Warping(NamedTuple):
    scales: np.ndarray  # see `table.local_scales`
    stay_cost: float
    skip_cost: float
    posteriors: bool = False  # the frames are, so the distance is their divergence and is not scaled


class StoredFrames(NamedTuple):
    frames: np.ndarray  # float32 [frames, dimensions]
    labels: np.ndarray


@inlined_vectorised
def can_warp(frames: int, template_frames: int) -> bool:
    return frames <= 2 * template_frames and template_frames < 2 * frames


@inlined_vectorised
def distance(x: np.ndarray, y: np.ndarray, scale: np.ndarray, posteriors: bool) -> Scalar:
    if posteriors:
        return np.float32(0.5) * divergence(x, y)
    total = scale[len(x)]
    for d in range(len(x)):
        total += (x[d] - y[d]) * (x[d] - y[d]) * scale[d]
    return total


@vectorised
def warp_costs(
    frames: np.ndarray, spans: np.ndarray, stored: StoredFrames, templates: np.ndarray, warping: Warping
) -> np.ndarray:
    """The cost of matching each span of ``frames`` to its template; both are rows of (start, end)."""
    costs = np.full(len(spans), np.inf, np.float32)
    # For the last three template frames; column i + 1 is frame i.
    reached = np.empty((3, len(frames) + 1), np.float32)
    for pair in range(len(spans)):
        first, n = spans[pair, 0], spans[pair, 1] - spans[pair, 0]
        start, m = templates[pair, 0], templates[pair, 1] - templates[pair, 0]
        if not can_warp(n, m):
            continue
        reached[:, : n + 1] = np.inf
        for j in range(m):
            y, scale = stored.frames[start + j], warping.scales[stored.labels[start + j]]
            here, before, skipped = reached[j % 3], reached[(j + 2) % 3], reached[(j + 1) % 3]
            here[: n + 1] = np.inf
            arrived = np.inf
            for i in range(max((j + 1) // 2, n - 2 * (m - j)), min(2 * j + 2, n - (m - j) // 2)):
                local = distance(frames[first + i], y, scale, warping.posteriors)
                moved = min(before[i], skipped[i] + warping.skip_cost) if i + j else 0.0
                here[i + 1] = local + min(moved, arrived + warping.stay_cost)
                arrived = local + moved
        costs[pair] = reached[(m - 1) % 3, n]
    return costs
