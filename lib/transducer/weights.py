"""The few numbers that ship with the package. ``tools/fit_transducer_weights.py`` fits them across corpora."""

from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from soundalike.transducer.frames import unpacked

FILE = files("soundalike.transducer") / "data" / "weights.npz"


class Projection(NamedTuple):
    """From frames to keys: vectors of unit length whose cosine says how alike two frames sound."""

    mean: np.ndarray
    matrix: np.ndarray

    def keys(self, packed: np.ndarray) -> np.ndarray:
        keys = (unpacked(packed) - self.mean) @ self.matrix
        return keys / np.linalg.norm(keys, axis=1, keepdims=True)


class Perceptron(NamedTuple):
    """One hidden layer of tanh units and a direct path, from features to log odds."""

    direct: np.ndarray  # [features]
    hidden: np.ndarray  # [features, units]
    biases: np.ndarray  # [units]
    output: np.ndarray  # [units + 1]; the last is the bias

    def log_odds(self, features: np.ndarray) -> np.ndarray:
        units = np.tanh(features @ self.hidden + self.biases)
        return features @ self.direct + units @ self.output[:-1] + self.output[-1]


@cache
def shipped(name: str) -> tuple[np.ndarray, ...]:
    """The float32 arrays of one `Projection` or `Perceptron`."""
    with FILE.open("rb") as file, np.load(file) as arrays:
        return tuple(arrays[key].astype(np.float32) for key in sorted(arrays) if key.startswith(name + "."))
