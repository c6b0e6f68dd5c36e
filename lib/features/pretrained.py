"""The front end that takes hidden layers of a frozen pretrained encoder."""

import hashlib
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from pathlib import Path
from typing import ClassVar

import numpy as np

from soundalike.audio.read import RATE
from soundalike.caches import cache_folder
from soundalike.errors import ClusterError, InputError
from soundalike.features import checkpoints

MODELS = {"wav2vec2": "facebook/wav2vec2-base-960h", "whisper": "openai/whisper-small"}  # one of each kind
_DEPTHS = {"wav2vec2": (4, 6, 8, 10), "whisper": (6, 8, 10, 12)}  # in twelfths: these know most about phones
_WINDOWS = {"wav2vec2": 1800, "whisper": 1400}  # frames seen at once; attention is quadratic
_MARGIN = 100
_loading = threading.Lock()


@dataclass(frozen=True)
class Pretrained:
    """Hidden layers side by side, then the log probabilities of the model's own letters, if it has any."""

    model: str
    revision: str
    layers: tuple[int, ...]
    letters: tuple[str, ...]
    hop: int  # samples per frame
    quantise: bool = True
    kind: str = "wav2vec2"

    states_per_unit: ClassVar[int] = 2
    dimensions: ClassVar[int] = 96
    unit_length: ClassVar[bool] = True

    @classmethod
    def named(
        cls, model: str, *, layers: tuple[int, ...] = (), letters: bool = True, quantise: bool = True
    ) -> "Pretrained":
        """Look a model up by its hub name or folder."""
        revision = checkpoints.revision_of(model)
        config = checkpoints.read_config(model, revision)
        kind = "whisper" if config["model_type"] == "whisper" else "wav2vec2"
        depth = config["num_hidden_layers"]
        layers = layers or tuple(sorted({round(depth * share / 12) for share in _DEPTHS[kind]}))
        if not all(0 <= layer <= depth for layer in layers):
            raise InputError(f"{model} has layers 0 to {depth}, not {', '.join(map(str, layers))}")
        spelling = tuple(config["letters"]) if letters else ()
        return cls(model, revision, layers, spelling, prod(config["conv_stride"]), quantise, kind)

    @property
    def frame_seconds(self) -> float:
        return self.hop / RATE

    @property
    def key(self) -> str:
        settings = ("graph-2", self.revision, self.layers, bool(self.letters), self.quantise)
        return f"{self.kind}-" + hashlib.sha256(repr(settings).encode()).hexdigest()[:16]

    def extract(self, samples: np.ndarray, threads: int = 1) -> np.ndarray:
        with _loading:
            encoder = _encoder(self, threads)
        frames = len(samples) // self.hop
        if frames <= _WINDOWS[self.kind]:
            return encoder(samples).astype(np.float16)
        step, pieces = _WINDOWS[self.kind] - 2 * _MARGIN, []
        for start in range(0, frames, step):
            left = max(0, start - _MARGIN)
            window = encoder(samples[left * self.hop : (start + step + _MARGIN) * self.hop])
            pieces.append(window[start - left : start - left + step].astype(np.float16))
        return np.concatenate(pieces)

    def expand(self, features: np.ndarray) -> np.ndarray:
        return features[:, : features.shape[1] - len(self.letters)].astype(np.float32)


def fetch_model(front_end: object) -> None:
    """Download and convert the front end's model, if it has one that this machine lacks. Call it before any work."""
    if isinstance(front_end, Pretrained):
        _converted(front_end)


def _converted(front_end: Pretrained) -> Path:
    from filelock import FileLock

    folder = cache_folder("encoders") / front_end.key
    if not folder.exists():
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
    return folder


@lru_cache(maxsize=1)
def _encoder(front_end: Pretrained, threads: int) -> Callable[[np.ndarray], np.ndarray]:
    from soundalike.features import wav2vec2, whisper

    try:
        folder = _converted(front_end)
    except InputError as error:  # which would be blamed on the utterance, and met again with the next
        raise ClusterError(f"a worker cannot get the encoder: {error}") from error
    return (whisper.Encoder if front_end.kind == "whisper" else wav2vec2.Encoder)(folder, threads)
