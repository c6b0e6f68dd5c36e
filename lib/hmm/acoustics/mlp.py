"""A feed-forward network over a context window of frames, as plain arrays (Hosom et al. 1998)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from soundalike.arrays import stack, sum_by


@dataclass(frozen=True)
class Mlp:
    """ReLU layers, then a linear one. A layer's last row is its bias."""

    offsets: np.ndarray  # of the input frames, relative to the one that is classified
    layers: tuple[np.ndarray, ...]

    def activations(self, inputs: np.ndarray) -> list[np.ndarray]:
        """The input, each hidden layer's output, and the logits."""
        outputs = [inputs]
        for layer in self.layers[:-1]:
            hidden = affine(outputs[-1], layer)
            outputs.append(np.maximum(hidden, 0, out=hidden))
        return [*outputs, affine(outputs[-1], self.layers[-1])]

    def outputs(self, frames: np.ndarray) -> np.ndarray:
        return self.activations(stack(frames.astype(np.float32), self.offsets))[-1]

    def posteriors(self, frames: np.ndarray) -> np.ndarray:
        return softmax(self.outputs(frames))

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {f"layer{n}": layer for n, layer in enumerate(self.layers)} | {"offsets": self.offsets}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Mlp":
        return cls(arrays["offsets"], stored_layers(arrays))


def stored_layers(arrays: Mapping[str, np.ndarray]) -> tuple[np.ndarray, ...]:
    return tuple(arrays[f"layer{n}"] for n in range(sum(name.startswith("layer") for name in arrays)))


def affine(inputs: np.ndarray, layer: np.ndarray) -> np.ndarray:
    outputs = inputs @ layer[:-1]
    outputs += layer[-1]
    return outputs


def softmax(logits: np.ndarray) -> np.ndarray:
    """The softmax of each row, in place."""
    logits -= logits.max(axis=1, keepdims=True)
    np.exp(np.maximum(logits, -40, out=logits), out=logits)
    logits /= logits.sum(axis=1, keepdims=True)
    return logits


@dataclass(frozen=True)
class Hybrid:
    """A network whose outputs, the categories, are parts of phones in context; and their map to tied states."""

    network: Mlp
    counts: np.ndarray  # [categories]: frames that it was trained on
    phone_part: np.ndarray  # [categories]: unit * parts + part
    pairs: np.ndarray  # [pairs, 2]: a state and a category that share frames
    shares: np.ndarray  # float32 [pairs]: the share of the state's frames that are of the category

    @cached_property
    def _mixing(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array((self.shares, self.pairs.T), shape=(self.pairs[:, 0].max() + 1, len(self.counts)))

    def log_likelihoods(self, posteriors: np.ndarray, flattening: float) -> np.ndarray:
        """float32 [frames, states]: posteriors over priors, so up to a constant per frame."""
        likelihoods = posteriors / flattened_priors(self.counts, flattening)
        return np.log(np.ascontiguousarray((self._mixing @ likelihoods.T).T))

    def phone_posteriors(self, posteriors: np.ndarray) -> np.ndarray:
        """float32 [frames, parts of phones]: the posteriors summed over contexts."""
        return np.ascontiguousarray(sum_by(self.phone_part, posteriors.T, self.phone_part.max() + 1).T)

    def to_arrays(self) -> dict[str, np.ndarray]:
        own = {name: getattr(self, name) for name in ("counts", "phone_part", "pairs", "shares")}
        return own | self.network.to_arrays()

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Hybrid":
        network = Mlp.from_arrays(arrays)
        return cls(network, arrays["counts"], arrays["phone_part"], arrays["pairs"], arrays["shares"])


def flattened_priors(counts: np.ndarray, flattening: float) -> np.ndarray:
    """Class priors, with each count floored at ``flattening`` times the mean so that rare classes get no boost."""
    floored = np.maximum(counts, max(1.0, flattening * counts.mean()))
    return (floored / floored.sum()).astype(np.float32)
