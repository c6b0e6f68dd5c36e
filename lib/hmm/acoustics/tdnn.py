"""A time-delay network (Waibel et al. 1989) with residual layers, from frames to tied states."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from soundalike.hmm.acoustics.mlp import affine, softmax, stored_layers

TAPS = 3  # a layer sees its own step and the one on each side


@dataclass(frozen=True)
class Tdnn:
    """A layer's last row is its bias. All layers but the first and the last are residual."""

    stride: int  # frames from one of its time steps to the next
    layers: tuple[np.ndarray, ...]
    log_priors: np.ndarray  # of the states, in its training data

    def activations(self, steps: np.ndarray) -> list[np.ndarray]:
        """Each layer's input, then the logits."""
        first, *middle, last = self.layers
        inputs = [tapped(steps)]
        stream = affine(inputs[0], first)
        for layer in middle:
            inputs.append(tapped(np.maximum(stream, 0)))
            stream += affine(inputs[-1], layer)
        inputs.append(np.maximum(stream, 0))
        return [*inputs, affine(inputs[-1], last)]

    def posteriors(self, frames: np.ndarray) -> np.ndarray:
        """float32 [frames, states]. The network runs ``stride`` times, on interleaved frames."""
        found = np.empty((len(frames), len(self.log_priors)), np.float32)
        for phase in range(min(self.stride, len(frames))):
            found[phase :: self.stride] = softmax(self.activations(frames[phase :: self.stride])[-1])
        return found

    def to_arrays(self) -> dict[str, np.ndarray]:
        layers = {f"layer{n}": layer for n, layer in enumerate(self.layers)}
        return layers | {"stride": np.array([self.stride]), "log_priors": self.log_priors}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Tdnn":
        return cls(int(arrays["stride"][0]), stored_layers(arrays), arrays["log_priors"])


def tapped(steps: np.ndarray) -> np.ndarray:
    """[steps, TAPS * width]: each step spliced with its neighbours, with zeros beyond the ends."""
    taps = np.empty((len(steps), TAPS, steps.shape[1]), np.float32)
    taps[0, 0] = taps[-1, 2] = 0
    taps[1:, 0], taps[:, 1], taps[:-1, 2] = steps[:-1], steps, steps[1:]
    return taps.reshape(len(steps), -1)
