"""What the front ends that take hidden layers of a frozen pretrained encoder share."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

from soundalike.audio.read import RATE
from soundalike.errors import ClusterError, InputError
from soundalike.hmm.features.front_end import Features
from soundalike.models import checkpoints
from soundalike.models.halves import widened
from soundalike.rescoring.ctc import CtcPosteriors

# From samples to features [frames, width], and then to any CTC log posteriors [frames, letters].
Encode = Callable[[np.ndarray], list[np.ndarray]]

MODELS = {"wav2vec2": "facebook/wav2vec2-base-960h", "whisper": "openai/whisper-small"}  # by short name
_CONTEXT = 100  # frames on each side of a window of long audio, whose features are dropped


@dataclass(frozen=True)
class Pretrained(ABC):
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
    window: ClassVar[int]  # the most frames encoded at once, since attention is quadratic
    graph_version: ClassVar[str] = "graph-3"  # changes when the features do

    @abstractmethod
    def fetch(self) -> Path:
        """The folder of its graphs, made if this machine lacks it."""

    @abstractmethod
    def load(self, threads: int = 1) -> Encode:
        """The encoder stays loaded while a caller holds this."""

    @property
    def files(self) -> tuple[str, ...]:
        """Those of a checkpoint's files that it may read, which a store copies from a folder."""
        return checkpoints.FILES

    @property
    def frame_seconds(self) -> float:
        return self.hop / RATE

    @property
    def key(self) -> str:
        settings = (self.graph_version, self.revision, self.layers, bool(self.letters), self.quantise)
        return f"{self.kind}-" + hashlib.sha256(repr(settings).encode()).hexdigest()[:16]

    def extract(self, samples: np.ndarray, threads: int = 1) -> Features:
        encode, frames, step = self.load(threads), len(samples) // self.hop, self.window - 2 * _CONTEXT

        def piece(start: int) -> list[np.ndarray]:
            left = max(0, start - _CONTEXT)
            outputs = encode(samples[left * self.hop : (start + step + _CONTEXT) * self.hop])
            return [output[start - left : start - left + step].astype(np.float16) for output in outputs]

        pieces = map(piece, range(0, frames, step)) if frames > self.window else [encode(samples)]
        values, *ctc = (np.concatenate(output, dtype=np.float16) for output in zip(*pieces, strict=True))
        return Features(values, CtcPosteriors(self.letters, *ctc) if ctc else None)

    def expand(self, values: np.ndarray) -> np.ndarray:
        return widened(values)


def choose_layers(
    model: str, depth: int, given: tuple[int, ...], twelfths: tuple[int, ...]
) -> tuple[int, ...]:
    """The given layers, checked, or else those at these twelfths of the encoder's depth."""
    layers = given or tuple(sorted({round(depth * share / 12) for share in twelfths}))
    if not all(0 <= layer <= depth for layer in layers):
        raise InputError(f"{model} has layers 0 to {depth}, not {', '.join(map(str, layers))}")
    return layers


def fetch_model(front_end: object) -> None:
    """Download and convert the front end's model, if it has one that this machine lacks. Call it before any work."""
    if isinstance(front_end, Pretrained):
        front_end.fetch()


@contextmanager
def loading_in_worker() -> Iterator[None]:
    """A model that cannot be had stops the job. An `InputError` would be blamed on each utterance in turn."""
    try:
        yield
    except InputError as error:
        raise ClusterError(f"a worker cannot get the encoder: {error}") from error
