"""fMLLR: adapt one utterance's frames to the store's speakers by an affine transform (Gales 1998).

States are taken to have unit covariance, as the projection makes them on average. The maximum likelihood
transform then has a closed form.
"""

import numpy as np


def fmllr(
    frames: np.ndarray, posteriors: np.ndarray, means: np.ndarray, priors: np.ndarray, prior_frames: float
) -> np.ndarray:
    """The statistics are smoothed with ``prior_frames`` of the model's own, so that a short utterance moves little."""
    size, total = frames.shape[1], len(frames) + prior_frames
    prior, targets = prior_frames * priors[:, None] * means, posteriors @ means
    frame_mean, target_mean = ((rows.sum(axis=0) + prior.sum(axis=0)) / total for rows in (frames, targets))
    between = (prior.T @ means).astype(float)
    products = frames.T @ frames + between + prior_frames * np.eye(size)
    scatter = products / total - np.outer(frame_mean, frame_mean)
    crossed = (frames.T @ targets + between) / total - np.outer(frame_mean, target_mean)
    whitening = np.linalg.inv(np.linalg.cholesky(scatter))
    left, values, right = np.linalg.svd(whitening @ crossed)
    matrix = whitening.T @ (left * (values + np.sqrt(values * values + 4)) / 2) @ right
    return ((frames - frame_mean) @ matrix + target_mean).astype(np.float32)
