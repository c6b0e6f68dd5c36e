"""Train the time-delay network on one core."""

from collections.abc import Sequence

import numpy as np

from soundalike.hmm.acoustics.mlp import softmax
from soundalike.hmm.acoustics.tdnn import TAPS, Tdnn
from soundalike.hmm.training.augment import Augmenter, LabelledSpeech
from soundalike.hmm.training.optimiser import adam
from soundalike.retrieval.votes import log_priors

_STEP_SECONDS = 0.03
_SMALL, _LARGE = (160, 4, 24), (256, 5, 48)  # width, residual layers, and stretches in a batch
_AMPLE_SECONDS = 2 * 3600  # of speech, for the large one
_STEPS = 40  # in a stretch
_RATE, _ORTHOGONAL_RATE, _MOMENTUM, _DECAY = 4e-3, 0.025, 0.9, 0.03
_LEAST_UPDATES, _MOST_PASSES = 30, 36
_WARM_UP, _COOL_DOWN = 0.03, 0.7  # shares of the training


def train_tdnn(
    utterances: Sequence[LabelledSpeech], states: int, frame_seconds: float, seconds: float
) -> Tdnn:
    """It is shown up to ``seconds`` of speech, never twice alike."""
    augmenter, random = Augmenter(utterances, states), np.random.default_rng(0)
    stride, priors = max(1, round(_STEP_SECONDS / frame_seconds)), log_priors(augmenter.counts)
    scale = np.float32(
        1 / max(augmenter.frames[:: 1 + len(augmenter.frames) // 20_000].astype(float).std(), 1e-3)
    )
    width, depth, stretches = _LARGE if len(augmenter.labels) * frame_seconds >= _AMPLE_SECONDS else _SMALL
    network = Tdnn(stride, _starting_layers(random, augmenter.frames.shape[1], width, depth, priors), priors)
    moments = [np.zeros((2, layer.size), np.float32) for layer in network.layers]
    shown = min(seconds / frame_seconds, _MOST_PASSES * len(augmenter.labels))
    updates = max(_LEAST_UPDATES, round(shown / (stretches * _STEPS * stride)))
    for update in range(1, updates + 1):
        frames, labels = augmenter.draw(random, stretches, _STEPS, stride)
        pace = min(update / updates / _WARM_UP, 1, (1.01 - update / updates) / _COOL_DOWN)
        found = gradients(network, frames * scale, labels)
        for layer, kept, gradient in zip(network.layers, moments, found, strict=True):
            if layer is network.layers[-1]:
                adam(layer.ravel(), kept, gradient.ravel(), np.float32(pace * _RATE), update)
            else:
                _muon(layer, kept[0].reshape(layer.shape), gradient, pace * _ORTHOGONAL_RATE)
    network.layers[0][:-1] *= scale
    return network


def _starting_layers(
    random: np.random.Generator, dimensions: int, width: int, depth: int, priors: np.ndarray
) -> tuple[np.ndarray, ...]:
    def layer(inputs: int, gain: float) -> np.ndarray:
        return gain * inputs**-0.5 * random.standard_normal((inputs + 1, width), np.float32)

    last = np.vstack([np.zeros((width, len(priors)), np.float32), priors])
    return layer(TAPS * dimensions, 1.0), *(layer(TAPS * width, 0.5) for _ in range(depth)), last


def gradients(network: Tdnn, steps: np.ndarray, labels: np.ndarray) -> list[np.ndarray]:
    """Of the mean cross-entropy, for each layer."""
    *inputs, logits = network.activations(steps)
    error = softmax(logits)
    error[np.arange(len(labels)), labels] -= 1
    found = [_gradient(inputs[-1], error)]
    error = (error @ network.layers[-1][:-1].T) * (inputs[-1] > 0)
    for layer, given in zip(network.layers[-2:0:-1], inputs[-2:0:-1], strict=True):
        found.append(_gradient(given, error))
        before, own, after = np.hsplit(error @ layer[:-1].T, TAPS)
        own[:-1] += before[1:]
        own[1:] += after[:-1]
        error += own * (np.hsplit(given, TAPS)[1] > 0)
    return [gradient / len(labels) for gradient in (_gradient(inputs[0], error), *found[::-1])]


def _gradient(inputs: np.ndarray, error: np.ndarray) -> np.ndarray:
    return np.vstack([inputs.T @ error, error.sum(axis=0)])


def _muon(layer: np.ndarray, momentum: np.ndarray, gradient: np.ndarray, rate: float) -> None:
    """A step of equal length in every direction of the momentum (Jordan et al. 2024)."""
    momentum *= _MOMENTUM
    momentum += gradient
    layer *= 1 - rate * _DECAY
    layer -= rate * orthogonalised(gradient + _MOMENTUM * momentum)


def orthogonalised(matrix: np.ndarray) -> np.ndarray:
    """With its singular values brought near 1 by Newton-Schulz steps, which run on the small Gram matrix."""
    if matrix.shape[0] < matrix.shape[1]:
        return orthogonalised(matrix.T).T
    matrix = matrix / (np.linalg.norm(matrix) + np.float32(1e-20))
    gram, identity = matrix.T @ matrix, np.eye(matrix.shape[1], dtype=matrix.dtype)
    whole = None
    for left in reversed(range(5)):
        factor = 3.4445 * identity - 4.775 * gram + 2.0315 * (gram.T @ gram)
        whole = factor if whole is None else whole @ factor
        gram = factor @ gram @ factor if left else gram
    return matrix @ whole
