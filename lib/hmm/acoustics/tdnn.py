"""A time-delay network (Waibel et al. 1989) with residual layers, from frames to tied states."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from soundalike.hmm.acoustics.mlp import softmax

TAPS = 3  # a layer sees its own step and the one on each side


@dataclass(frozen=True)
class Tdnn:
    """A layer's last row is its bias. Those between the first and the last add to what they were given."""

    stride: int  # frames in a step
    layers: tuple[np.ndarray, ...]
    log_priors: np.ndarray  # of the states, in its training

    def activations(self, steps: np.ndarray) -> list[np.ndarray]:
        """Each layer's input, then the logits."""
        first, *middle, last = self.layers
        inputs = [tapped(steps)]
        stream = _affine(inputs[0], first)
        for layer in middle:
            inputs.append(tapped(np.maximum(stream, 0)))
            stream += _affine(inputs[-1], layer)
        inputs.append(np.maximum(stream, 0))
        return [*inputs, _affine(inputs[-1], last)]

    def posteriors(self, frames: np.ndarray) -> np.ndarray:
        """float32 [frames, states]: every frame is a step of one of ``stride`` interleaved runs."""
        found = np.empty((len(frames), len(self.log_priors)), np.float32)
        for phase in range(min(self.stride, len(frames))):
            found[phase :: self.stride] = softmax(self.activations(frames[phase :: self.stride])[-1])
        return found

    def to_arrays(self) -> dict[str, np.ndarray]:
        layers = {f"layer{n}": layer for n, layer in enumerate(self.layers)}
        return layers | {"stride": np.array([self.stride]), "log_priors": self.log_priors}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Tdnn":
        depth = sum(name.startswith("layer") for name in arrays)
        layers = tuple(arrays[f"layer{n}"] for n in range(depth))
        return cls(int(arrays["stride"][0]), layers, arrays["log_priors"])


def tapped(steps: np.ndarray) -> np.ndarray:
    """[steps, TAPS x width]: each step between its neighbours, with zeros beyond the ends."""
    taps = np.empty((len(steps), TAPS, steps.shape[1]), np.float32)
    taps[0, 0] = taps[-1, 2] = 0
    taps[1:, 0], taps[:, 1], taps[:-1, 2] = steps[:-1], steps, steps[1:]
    return taps.reshape(len(steps), -1)


def _affine(inputs: np.ndarray, layer: np.ndarray) -> np.ndarray:
    outputs = inputs @ layer[:-1]
    outputs += layer[-1]
    return outputs
