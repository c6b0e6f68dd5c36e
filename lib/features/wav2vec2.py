"""The front end that takes hidden layers of a frozen pretrained encoder."""

import hashlib
import threading
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from soundalike.audio.read import RATE
from soundalike.caches import cache_folder
from soundalike.errors import InputError
from soundalike.features import checkpoints

if TYPE_CHECKING:
    from soundalike.features.encoder import Encoder

DEFAULT_MODEL = "facebook/wav2vec2-base-960h"
_DEPTHS = (4 / 12, 6 / 12, 8 / 12, 10 / 12)  # the middle layers know most about phones
_WINDOW, _MARGIN = 1800, 100  # frames; attention is quadratic, so longer input is seen in windows
_loading = threading.Lock()


@dataclass(frozen=True)
class Wav2Vec2:
    """Hidden layers side by side, then the log probabilities of the model's own letters, if it has any."""

    model: str
    revision: str
    layers: tuple[int, ...]
    letters: tuple[str, ...]
    hop: int  # samples per frame
    quantise: bool = True

    kind: ClassVar[str] = "wav2vec2"
    states_per_unit: ClassVar[int] = 2
    dimensions: ClassVar[int] = 96
    unit_length: ClassVar[bool] = True

    @classmethod
    def named(
        cls, model: str, *, layers: tuple[int, ...] = (), letters: bool = True, quantise: bool = True
    ) -> "Wav2Vec2":
        """Look a model up by its hub name or folder."""
        revision = checkpoints.revision_of(model)
        config = checkpoints.read_config(model, revision)
        depth = config["num_hidden_layers"]
        layers = layers or tuple(sorted({round(depth * share) for share in _DEPTHS}))
        if not all(0 <= layer <= depth for layer in layers):
            raise InputError(f"{model} has layers 0 to {depth}, not {', '.join(map(str, layers))}")
        spelling = tuple(config["letters"]) if letters else ()
        return cls(model, revision, layers, spelling, prod(config["conv_stride"]), quantise)

    @property
    def frame_seconds(self) -> float:
        return self.hop / RATE

    @property
    def key(self) -> str:
        settings = ("graph-2", self.revision, self.layers, bool(self.letters), self.quantise)
        return "wav2vec2-" + hashlib.sha256(repr(settings).encode()).hexdigest()[:16]

    def extract(self, samples: np.ndarray, threads: int = 1) -> np.ndarray:
        with _loading:
            encoder = _encoder(self, threads)
        frames = len(samples) // self.hop
        if frames <= _WINDOW:
            return encoder(samples).astype(np.float16)
        step, pieces = _WINDOW - 2 * _MARGIN, []
        for start in range(0, frames, step):
            left = max(0, start - _MARGIN)
            window = encoder(samples[left * self.hop : (start + step + _MARGIN) * self.hop])
            pieces.append(window[start - left : start - left + step].astype(np.float16))
        return np.concatenate(pieces)

    def expand(self, features: np.ndarray) -> np.ndarray:
        return features[:, : features.shape[1] - len(self.letters)].astype(np.float32)


@lru_cache(maxsize=1)
def _encoder(front_end: Wav2Vec2, threads: int) -> "Encoder":
    from filelock import FileLock

    from soundalike.features.encoder import Encoder

    folder = cache_folder("encoders") / front_end.key
    with FileLock(folder.with_suffix(".lock")):
        if not folder.exists():
            checkpoints.convert(
                front_end.model,
                front_end.revision,
                folder,
                layers=front_end.layers,
                letters=bool(front_end.letters),
                quantise=front_end.quantise,
            )
    return Encoder(folder, threads)
