"""Gaussian mixtures with diagonal covariances, one for each state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from soundalike.arrays import offsets_of, ranges, sum_by
from soundalike.kernels import Scalar, inlined_vectorised, vectorised

_BLOCK = 96  # frames scored at once
# Weight of the prior of a variance: for a component its state's, for a state the pooled one.
_PRIOR_FRAMES = 12.0
_FRAMES_PER_COMPONENT = 60
_ROUNDS = 4  # of EM after each split
_LAST_ROUNDS = 8  # of EM after the last split
_ADDED_WEIGHT = (0.1, 0.9)  # bounds on the weight of a state's component for added frames


@dataclass(frozen=True)
class Gmms:
    first: np.ndarray  # int64 [states + 1]: each state's range of components
    weights: np.ndarray  # float32 [components]
    means: np.ndarray  # float32 [components, dimensions]
    variances: np.ndarray

    @cached_property
    def linear(self) -> np.ndarray:
        return _linear_form(self.weights, self.means, self.variances)

    @cached_property
    def state_means(self) -> np.ndarray:
        return np.add.reduceat(self.weights[:, None] * self.means, self.first[:-1])

    def log_likelihoods(self, frames: np.ndarray, states: np.ndarray | None = None) -> np.ndarray:
        """float32 [frames, states], of all states or of those named."""
        first, linear = self.first, self.linear
        if states is not None:
            sizes = first[states + 1] - first[states]
            linear, first = linear[ranges(first[states], sizes)], offsets_of(sizes)
        scores = np.empty((len(frames), len(first) - 1), np.float32)
        for start in range(0, len(frames), _BLOCK):
            moments = _moments(frames[start : start + _BLOCK])
            best, total = _sum_components(linear @ moments.T, first)
            scores[start : start + _BLOCK] = (best + np.log(total, out=total)).T
        return scores

    def extended(self, sums: np.ndarray, counts: np.ndarray) -> "Gmms":
        """With one more component for each state that has gained frames since training.

        ``sums`` are the new frames' `state_moments`. ``counts`` holds each state's frames, old and new.
        """
        added, owner = np.flatnonzero(sums[:, 0]), np.repeat(np.arange(len(counts)), np.diff(self.first))
        prior = sum_by(owner, self.weights[:, None] * self.variances, len(counts))
        prior[sums[:, 0] == counts] = 1  # a state with no old frames has only a wide placeholder Gaussian
        _, means, variances = _maximise(sums[added], prior[added])
        shares = np.zeros(len(counts))
        shares[added] = np.clip(sums[added, 0] / counts[added], *_ADDED_WEIGHT)
        old = (self.weights * (1 - shares[owner]), self.means, self.variances)
        order = np.argsort(np.r_[owner, added], kind="stable")
        pairs = zip(old, (shares[added], means, variances), strict=True)
        first = offsets_of(np.diff(self.first) + (shares > 0))
        return Gmms(first, *(np.concatenate(pair, dtype=np.float32)[order] for pair in pairs))

    @classmethod
    def join(cls, parts: Sequence["Gmms"]) -> "Gmms":
        """Concatenate the states of several sets of GMMs."""
        columns = zip(*((part.weights, part.means, part.variances) for part in parts), strict=True)
        first = offsets_of(np.concatenate([np.diff(part.first) for part in parts]))
        return cls(first, *map(np.concatenate, columns))

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in ("first", "weights", "means", "variances")}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Gmms":
        return cls(**arrays)


def fit_mixture(frames: np.ndarray, most: int) -> Gmms:
    """One state's GMM of at most ``most`` components, by splitting and EM.

    The pooled variance within states is taken to be 1. A state with no frames gets one wide Gaussian.
    """
    moments = _moments(frames)
    dimensions = frames.shape[1]
    pooled = np.full(dimensions, 1.0 if len(frames) else 2.5, np.float32)
    weights, means, variances = _maximise(moments.sum(axis=0, keepdims=True), pooled)
    state_variance = variances[0]
    # The number of components grows with the square root of the number of frames.
    wanted = int(np.clip(min(len(frames) / _FRAMES_PER_COMPONENT, len(frames) ** 0.5 / 2), 1, most))
    random = np.random.default_rng(len(frames))
    while (size := len(weights)) < wanted:
        split = np.argsort(-weights, kind="stable")[: wanted - size]
        signs = random.choice(np.array([-1, 1], np.float32), (len(split), dimensions))
        step = 0.3 * np.sqrt(variances[split]) * signs
        weights[split] /= 2
        weights, means, variances = (np.concatenate([x, x[split]]) for x in (weights, means, variances))
        means[split] += step
        means[size:] -= step
        for _ in range(_LAST_ROUNDS if len(weights) == wanted else _ROUNDS):
            shares = _linear_form(weights, means, variances) @ moments.T
            shares = np.exp(np.maximum(shares - shares.max(axis=0), -30))
            weights, means, variances = _maximise(shares / shares.sum(axis=0) @ moments, state_variance)
    return Gmms(np.array([0, len(weights)], np.int64), weights, means, variances)


def state_moments(frames: np.ndarray, labels: np.ndarray, states: int) -> np.ndarray:
    """float64 [states, 1 + 2 dimensions]: the count of each state's frames, their sum, and that of their squares."""
    return sum_by(labels, _moments(frames).astype(float), states)


def _maximise(sums: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """EM's M step: weights, means and variances from the components' moments, and a prior on the variance."""
    counts, (firsts, seconds) = sums[:, :1] + 1e-3, np.hsplit(sums[:, 1:], 2)
    means = firsts / counts
    scatter = np.maximum(seconds - firsts * means, 0)
    variances = np.maximum((scatter + _PRIOR_FRAMES * prior) / (counts + _PRIOR_FRAMES), 0.02)
    return counts[:, 0] / counts.sum(), means, variances


def _moments(frames: np.ndarray) -> np.ndarray:
    frames = frames.astype(np.float32, copy=False)
    return np.column_stack([np.ones(len(frames), np.float32), frames, frames * frames])


def _linear_form(weights: np.ndarray, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """A component's weighted log density is linear in (1, x, x squared)."""
    constant = np.log(weights) - 0.5 * (np.log(2 * np.pi * variances) + means * means / variances).sum(axis=1)
    return np.column_stack([constant, means / variances, -0.5 / variances]).astype(np.float32)


@vectorised
def _sum_components(components: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Log-sum-exp of each state's rows of [components, frames], as the maximum and the sum relative to it."""
    frames = components.shape[1]
    bests = np.empty((len(first) - 1, frames), np.float32)
    totals = np.zeros((len(first) - 1, frames), np.float32)
    for state in range(len(first) - 1):
        for t in range(frames):
            bests[state, t] = components[first[state], t]
        for c in range(first[state] + 1, first[state + 1]):
            for t in range(frames):
                bests[state, t] = components[c, t] if components[c, t] > bests[state, t] else bests[state, t]
        for c in range(first[state], first[state + 1]):
            for t in range(frames):
                totals[state, t] += _quick_exp(components[c, t] - bests[state, t])
    return bests, totals


@inlined_vectorised
def _quick_exp(x: Scalar) -> Scalar:
    """Within 0.0003 of exp(x) for x <= 0, in a form that vectorises: a short series for x / 32, squared five times."""
    y = (x if x > np.float32(-24) else np.float32(-24)) * np.float32(1 / 32)
    y = np.float32(1) + y + np.float32(0.5) * y * y
    y *= y
    y *= y
    y *= y
    y *= y
    return y * y
