"""Data sharpening (De Wachter et al. 2007, ICASSP): a stored frame moves towards its like of the same state.

An odd frame is often the nearest one to input of another sound. The paper moves it to the mean of its neighbours.
Here the mean of its state's likeliest Gaussian stands for them, so the store needs no search and no second copy.
"""

import numpy as np

from soundalike.arrays import HALVES
from soundalike.hmm.acoustics.gmm import Gmms
from soundalike.kernels import vectorised
from soundalike.retrieval.exemplars import Exemplars


def stored_gmms(exemplars: Exemplars) -> Gmms | None:
    return Gmms.from_arrays(exemplars.mixtures) if exemplars.mixtures else None


def sharpened(exemplars: Exemplars, rows: np.ndarray, share: float) -> np.ndarray:
    """float32 [rows, dimensions]: these frames, moved by that ``share`` of the way."""
    frames = HALVES[exemplars.frames[rows].view(np.uint16)]
    if share and (gmms := exemplars.derive(stored_gmms)) and not exemplars.posteriors:
        labels, found = exemplars.labels[rows], exemplars.derive(_nothing_found)
        _move(frames, labels, rows, found, gmms.first, gmms.linear, gmms.means, share)
    return frames


def _nothing_found(exemplars: Exemplars) -> np.ndarray:
    """For each frame, 1 + its Gaussian's place in its state, once that is known. Only pages in use take memory."""
    return np.zeros(len(exemplars.labels), np.uint8)


@vectorised
def _move(
    frames: np.ndarray,
    labels: np.ndarray,
    rows: np.ndarray,
    found: np.ndarray,
    first: np.ndarray,
    linear: np.ndarray,
    means: np.ndarray,
    share: float,
) -> None:
    size = frames.shape[1]
    for i in range(len(frames)):
        x, low = frames[i], first[labels[i]]
        if not found[rows[i]]:
            best, place = -np.inf, 0
            for component in range(low, first[labels[i] + 1]):
                slopes, curves = linear[component, 1:], linear[component, 1 + size :]
                density = linear[component, 0]
                for d in range(size):
                    density += x[d] * (slopes[d] + x[d] * curves[d])
                if density > best:
                    best, place = density, component - low
            found[rows[i]] = 1 + place
        mean = means[low + found[rows[i]] - 1]
        for d in range(size):
            x[d] += np.float32(share) * (mean[d] - x[d])
