"""The learned projection from features to frames: linear discriminant analysis over the states, or whitening."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from soundalike.arrays import group_by


@dataclass(frozen=True)
class Projection:
    """Frames come out with a variance of about 1 within a state, in every direction."""

    mean: np.ndarray  # float32 [features]
    matrix: np.ndarray  # float32 [features, dimensions]
    length: float = 0.0  # if not 0, every frame is scaled to this length

    def __call__(self, features: np.ndarray) -> np.ndarray:
        """float32 [frames, dimensions], rounded to the float16 precision of stored frames."""
        frames = features @ self.matrix - self.mean @ self.matrix
        if self.length:
            frames *= self.length / np.maximum(np.linalg.norm(frames, axis=1, keepdims=True), 1e-6)
        return np.clip(frames, -6e4, 6e4).astype(np.float16).astype(np.float32)

    def rotated(self, transform: np.ndarray) -> "Projection":
        return replace(self, matrix=(self.matrix @ transform).astype(np.float32))

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {"mean": self.mean, "matrix": self.matrix, "length": np.array([self.length])}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Projection":
        return cls(arrays["mean"], arrays["matrix"], float(arrays["length"][0]))


class Scatter(NamedTuple):
    """The first and second moments of features. They need no labels, so they are gathered once."""

    frames: int
    total: np.ndarray
    products: np.ndarray

    @classmethod
    def of(cls, features: np.ndarray) -> "Scatter":
        return cls(len(features), features.sum(axis=0, dtype=np.float64), features.T @ features)

    def plus(self, other: "Scatter") -> "Scatter":
        return Scatter(self.frames + other.frames, self.total + other.total, self.products + other.products)

    def mean_and_covariance(self) -> tuple[np.ndarray, np.ndarray]:
        mean = self.total / self.frames
        return mean, self.products / self.frames - np.outer(mean, mean)


class Discriminant:
    """LDA with the total covariance factorised once, so that each new alignment costs little."""

    def __init__(self, scatter: Scatter) -> None:
        from scipy.linalg import cholesky

        self._mean, covariance = scatter.mean_and_covariance()
        variances = np.maximum(np.diag(covariance), 1e-6)
        # Larger where frames are few for the features.
        ridge = max(3 * len(covariance) / scatter.frames, 1e-3)
        covariance[np.diag_indices_from(covariance)] = variances * (1 + ridge)
        self._factor = cholesky(covariance, lower=True, check_finite=False).astype(np.float32)

    def solve(self, counts: np.ndarray, sums: np.ndarray, dimensions: int, unit_length: bool) -> Projection:
        """The projection for states with these frame ``counts`` and ``sums`` [states, features]."""
        from scipy.linalg import eigh, solve_triangular

        counts, sums = counts[counts > 0], sums[counts > 0]
        spread = (sums / counts[:, None] - self._mean) * np.sqrt(counts / counts.sum())[:, None]
        white = solve_triangular(self._factor, spread.T.astype(np.float32), lower=True, check_finite=False)
        dimensions = max(1, min(dimensions, len(white), len(counts) - 1))
        wide = white.shape[0] <= white.shape[1]
        gram = white @ white.T if wide else white.T @ white
        between, axes = eigh(gram, subset_by_index=(len(gram) - dimensions, len(gram) - 1))
        between, axes = np.maximum(between[::-1], 1e-8), axes[:, ::-1]
        if not wide:
            axes = white @ axes / np.sqrt(between)
        within = np.maximum(1 - between, 0.01)
        matrix = solve_triangular(self._factor, axes / np.sqrt(within), lower=True, trans="T")
        length = float(np.sqrt((1 / within).sum())) if unit_length else 0.0
        return Projection(self._mean.astype(np.float32), np.ascontiguousarray(matrix, np.float32), length)


def whitening(scatter: Scatter, dimensions: int) -> Projection:
    """The leading principal components of the standardised features, each with a variance of 1."""
    from scipy.linalg import eigh

    mean, covariance = scatter.mean_and_covariance()
    spread, width = np.sqrt(np.maximum(np.diag(covariance), 1e-6)), len(mean)
    leading = max(width - dimensions, 0), width - 1
    variances, axes = eigh(covariance / np.outer(spread, spread), subset_by_index=leading)
    matrix = axes / spread[:, None] / np.sqrt(np.maximum(variances, 0) + width / scatter.frames)
    return Projection(mean.astype(np.float32), matrix.astype(np.float32))


def decorrelating_transform(frames: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """MLLT: the square matrix under which diagonal covariances fit the states best (Gales's semi-tied estimate)."""
    size = frames.shape[1]
    order, first = group_by(labels, 0)
    counts = np.diff(first)
    ample = np.flatnonzero(counts > 2 * size)
    if len(ample) < 2 or size < 2:
        return np.eye(size)
    covariances = np.array([np.cov(frames[order[first[s] : first[s + 1]]].T) for s in ample])
    covariances += 0.05 * np.eye(size)
    shares = counts[ample] / counts[ample].sum()
    rows = np.eye(size)
    for _ in range(20):
        variances = ((covariances @ rows.T) * rows.T).sum(axis=1)
        for i, weighted in enumerate(np.tensordot((shares[:, None] / variances).T, covariances, 1)):
            cofactor = np.linalg.inv(rows)[:, i]
            direction = np.linalg.solve(weighted, cofactor)
            rows[i] = direction / np.sqrt(cofactor @ direction)
    pooled = np.tensordot(shares, covariances, 1)
    return rows.T / np.sqrt(((rows @ pooled) * rows).sum(axis=1))
