"""Train a network by back-propagation with Adam, on one core."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from soundalike.hmm.acoustics.mlp import Mlp, softmax
from soundalike.kernels import Scalar, vectorised

_BATCH = 256
_RATE, _WARM_UP, _DECAY = 3e-3, 0.05, 0.05  # the peak, the share of training before it, and of the weights
# Noise on each frame, and on a whole window, in standard deviations within a state.
_JITTER, _SHIFT = 0.6, 0.4


class Dataset(NamedTuple):
    """Utterances end to end. A frame's target is a few classes with their shares, or else plain values."""

    frames: np.ndarray  # float16 [frames, dimensions]
    first: np.ndarray  # int64 [utterances + 1]
    classes: np.ndarray | None  # int32 [frames, any]; with None, ``shares`` are the outputs that are wanted
    shares: np.ndarray  # float32


class Optimiser:
    """One run of ``planned`` frames, whose targets may change on the way."""

    def __init__(self, offsets: np.ndarray, sizes: list[int], frames: np.ndarray, planned: int) -> None:
        self._random, self._steps, self._planned = np.random.default_rng(0), 0, max(1, planned // _BATCH)
        layers = [
            np.vstack([self._random.normal(0, inputs**-0.5, (inputs, outputs)), np.zeros(outputs)]).astype(
                np.float32
            )
            for inputs, outputs in pairwise([len(offsets) * frames.shape[1], *sizes])
        ]
        self._scale = np.float32(1 / max(frames[:: 1 + len(frames) // 20_000].astype(float).std(), 1e-3))
        self._network = Mlp(offsets, tuple(layers))
        self._moments = [np.zeros((2, layer.size), np.float32) for layer in layers]

    @property
    def network(self) -> Mlp:
        """As it now is, for unscaled frames."""
        first, *others = (layer.copy() for layer in self._network.layers)
        first[:-1] *= self._scale
        return Mlp(self._network.offsets, (first, *others))

    def run(self, dataset: Dataset, rows: np.ndarray, frames: int) -> None:
        """Show ``frames`` frames, going through ``rows`` in a new order each time."""
        order = np.concatenate([self._random.permutation(rows) for _ in range(1 + frames // len(rows))])
        for start in range(0, frames, _BATCH):
            batch = order[start : start + _BATCH]
            classes = None if dataset.classes is None else dataset.classes[batch]
            layers = gradients(self._network, self._inputs(dataset, batch), classes, dataset.shares[batch])
            self._steps += 1
            done = min(self._steps / self._planned, 1.0)
            rate = _RATE * min(done / _WARM_UP, 1.01 - done)
            for layer, moments, gradient in zip(self._network.layers, self._moments, layers, strict=True):
                adam(layer.ravel(), moments, gradient.ravel(), np.float32(rate), self._steps)

    def _inputs(self, dataset: Dataset, rows: np.ndarray) -> np.ndarray:
        utterance = np.searchsorted(dataset.first, rows, side="right")[:, None]
        around = np.clip(
            rows[:, None] + self._network.offsets, dataset.first[utterance - 1], dataset.first[utterance] - 1
        )
        windows = dataset.frames[around].astype(np.float32)
        if dataset.classes is not None:
            windows += np.float32(_JITTER) * self._random.standard_normal(windows.shape, np.float32)
            windows += np.float32(_SHIFT) * self._random.standard_normal(windows[:, :1].shape, np.float32)
        return windows.reshape(len(rows), -1) * self._scale


def gradients(
    network: Mlp, inputs: np.ndarray, classes: np.ndarray | None, shares: np.ndarray
) -> list[np.ndarray]:
    """Of the mean cross-entropy, or with no ``classes`` of half the mean squared distance, for each layer."""
    *below, outputs = network.activations(inputs)
    if classes is None:
        error = (outputs - shares) / len(inputs)
    else:
        error = softmax(outputs)
        error *= shares.sum(axis=1, keepdims=True) / len(inputs)
        np.subtract.at(error, (np.arange(len(inputs))[:, None], classes), shares / len(inputs))
    found = []
    for layer, output in zip(network.layers[::-1], below[::-1], strict=True):
        found.append(np.empty_like(layer))
        np.matmul(output.T, error, out=found[-1][:-1])
        found[-1][-1] = error.sum(axis=0)
        if output is not inputs:
            error = error @ layer[:-1].T
            error *= output > 0
    return found[::-1]


@vectorised
def adam(weights: np.ndarray, moments: np.ndarray, gradient: np.ndarray, rate: Scalar, step: int) -> None:
    pace = np.float32(rate * np.sqrt(1 - 0.999**step) / (1 - 0.9**step))
    kept = np.float32(1 - rate * _DECAY)
    tiny = np.float32(1e-15)  # the moments of dead units stay normal numbers
    for i in range(len(weights)):
        moments[0, i] += np.float32(0.1) * (gradient[i] + tiny - moments[0, i])
        moments[1, i] += np.float32(0.001) * (gradient[i] * gradient[i] + tiny - moments[1, i])
        weights[i] = kept * weights[i] - pace * moments[0, i] / (np.sqrt(moments[1, i]) + np.float32(1e-8))
