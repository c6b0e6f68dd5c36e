"""Posteriors as frames. A frame holds their scaled square roots, so its Euclidean distance is Hellinger's."""

import numpy as np

from soundalike.kernels import Scalar, inlined_vectorised

SCALE = 8.0  # a frame's norm, chosen to make distances about as large as those of other front ends
_FLOOR = 1e-2  # probability spread over all classes, so that every logarithm is finite


def as_frames(posteriors: np.ndarray) -> np.ndarray:
    """float32, rounded to the float16 precision of stored frames."""
    floored = (1 - _FLOOR) * posteriors + _FLOOR / posteriors.shape[1]
    return (SCALE * np.sqrt(floored)).astype(np.float16).astype(np.float32)


def divergences(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """[len(a), len(b)]: the `divergence` of every pair of frames."""
    p, q, log_p, log_q = a * a, b * b, np.log(a), np.log(b)
    return ((p * log_p).sum(axis=1)[:, None] + (q * log_q).sum(axis=1) - p @ log_q.T - log_p @ q.T) / 2


@inlined_vectorised
def divergence(x: np.ndarray, y: np.ndarray) -> Scalar:
    """The symmetric KL divergence, scaled so that for near frames it is their squared distance."""
    total = np.float32(0)
    for d in range(len(x)):
        total += (x[d] * x[d] - y[d] * y[d]) * _quick_log(x[d] / y[d])
    return total * np.float32(0.5)


@inlined_vectorised
def _quick_log(x: Scalar) -> Scalar:
    """log(x) within 0.3% from 1/200 to 200, in a form that vectorises: the artanh series at the fourth root."""
    root = np.sqrt(np.sqrt(x))
    z = (root - np.float32(1)) / (root + np.float32(1))
    w = z * z
    series = np.float32(1) + w * (np.float32(1 / 3) + w * (np.float32(1 / 5) + w * np.float32(0.18)))
    return np.float32(8) * z * series
