"""Move one utterance's frames towards the store's voices by an affine map (Gales 1998).

States are taken to have unit covariance, as the projection makes them on average. The likeliest map then has a
closed form.
"""

import numpy as np


def fmllr(
    frames: np.ndarray, posteriors: np.ndarray, means: np.ndarray, priors: np.ndarray, caution: float
) -> np.ndarray:
    """``caution`` frames' worth of the store's own speech is added, so that a short utterance moves little."""
    size, total = frames.shape[1], len(frames) + caution
    usual, targets = caution * priors[:, None] * means, posteriors @ means
    frame_mean, target_mean = ((rows.sum(axis=0) + usual.sum(axis=0)) / total for rows in (frames, targets))
    between = (usual.T @ means).astype(float)
    scatter = (frames.T @ frames + between + caution * np.eye(size)) / total - np.outer(
        frame_mean, frame_mean
    )
    crossed = (frames.T @ targets + between) / total - np.outer(frame_mean, target_mean)
    whitening = np.linalg.inv(np.linalg.cholesky(scatter))
    left, values, right = np.linalg.svd(whitening @ crossed)
    matrix = whitening.T @ (left * (values + np.sqrt(values * values + 4)) / 2) @ right
    return ((frames - frame_mean) @ matrix + target_mean).astype(np.float32)
