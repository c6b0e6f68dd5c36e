"""The front end that takes hidden layers of a frozen pretrained encoder."""

import hashlib
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import prod
from pathlib import Path
from typing import ClassVar
from weakref import WeakValueDictionary

import numpy as np

from soundalike.audio.read import RATE
from soundalike.errors import ClusterError, InputError
from soundalike.hmm.decode.ctc import CtcPosteriors
from soundalike.hmm.features.front_end import Features
from soundalike.models import checkpoints
from soundalike.models.halves import widened

MODELS = {"wav2vec2": "facebook/wav2vec2-base-960h", "whisper": "openai/whisper-small"}  # one of each kind
_DEPTHS = {"wav2vec2": (4, 6, 8, 10), "whisper": (6, 8, 10, 12)}  # in twelfths: these know most about phones
_WINDOWS = {"wav2vec2": 1800, "whisper": 1400}  # frames seen at once; attention is quadratic
_MARGIN = 100
_Encoder = Callable[[np.ndarray], list[np.ndarray]]
_loading, _latest, _loaded = threading.Lock(), list[_Encoder](), WeakValueDictionary[object, _Encoder]()


@dataclass(frozen=True)
class Pretrained:
    """Hidden layers side by side, and the model's own CTC output, if it has one."""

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
        layers = layers_of(model, kind, config["num_hidden_layers"], layers)
        spelling = tuple(config["letters"]) if letters else ()
        return cls(model, revision, layers, spelling, prod(config["conv_stride"]), quantise, kind)

    @property
    def frame_seconds(self) -> float:
        return self.hop / RATE

    @property
    def key(self) -> str:
        settings = ("graph-3", self.revision, self.layers, bool(self.letters), self.quantise)
        return f"{self.kind}-" + hashlib.sha256(repr(settings).encode()).hexdigest()[:16]

    def fetch(self) -> Path:
        """The folder of its graphs, made if this machine lacks it."""
        convert = partial(
            checkpoints.convert,
            self.model,
            self.revision,
            layers=self.layers,
            letters=bool(self.letters),
            quantise=self.quantise,
        )
        return checkpoints.converted(self.key, convert)

    def load(self, threads: int = 1) -> _Encoder:
        """The encoder stays loaded while somebody holds it, and the latest one anyway."""
        with _loading:
            _loaded[self, threads] = encoder = _loaded.get((self, threads)) or _encoder(self, threads)
            _latest[:] = [encoder]
            return encoder

    def extract(self, samples: np.ndarray, threads: int = 1) -> Features:
        encoder, frames, window = (
            self.load(threads),
            len(samples) // self.hop,
            _WINDOWS[self.kind.partition("-")[0]],
        )
        pieces, step = [] if frames > window else [encoder(samples)], window - 2 * _MARGIN
        for start in range(0, frames, step) if frames > window else ():
            left = max(0, start - _MARGIN)
            outputs = encoder(samples[left * self.hop : (start + step + _MARGIN) * self.hop])
            pieces.append(
                [output[start - left : start - left + step].astype(np.float16) for output in outputs]
            )
        values, *ctc = (np.concatenate(output, dtype=np.float16) for output in zip(*pieces, strict=True))
        return Features(values, CtcPosteriors(self.letters, *ctc) if ctc else None)

    def expand(self, values: np.ndarray) -> np.ndarray:
        return widened(values)


def layers_of(model: str, kind: str, depth: int, given: tuple[int, ...]) -> tuple[int, ...]:
    """The given layers, checked, or else the usual ones."""
    layers = given or tuple(sorted({round(depth * share / 12) for share in _DEPTHS[kind]}))
    if not all(0 <= layer <= depth for layer in layers):
        raise InputError(f"{model} has layers 0 to {depth}, not {', '.join(map(str, layers))}")
    return layers


def fetch_model(front_end: object) -> None:
    """Download and convert the front end's model, if it has one that this machine lacks. Call it before any work."""
    if isinstance(front_end, Pretrained):
        front_end.fetch()


def _encoder(front_end: Pretrained, threads: int) -> _Encoder:
    from soundalike.hmm.features import wav2vec2
    from soundalike.whisper import encoder as whisper

    try:
        folder = front_end.fetch()
    except InputError as error:  # which would be blamed on the utterance, and met again with the next
        raise ClusterError(f"a worker cannot get the encoder: {error}") from error
    return (whisper.Encoder if front_end.kind == "whisper" else wav2vec2.Encoder)(folder, threads)
