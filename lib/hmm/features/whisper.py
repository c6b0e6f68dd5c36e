"""The front ends that take hidden layers of Whisper's encoder. Only using one imports `soundalike.whisper`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from soundalike.hmm.features.front_end import Features
from soundalike.hmm.features.pretrained import Encode, Pretrained, choose_layers, loading_in_worker

if TYPE_CHECKING:
    from soundalike.whisper.model import Whisper
    from soundalike.whisper.transcriber import Transcriber

_HOP = 320  # samples
_TWELFTHS = (6, 8, 10, 12)  # the depths whose layers say most about phones


@dataclass(frozen=True)
class WhisperLayers(Pretrained):
    """The encoder alone: for stores that never ask the decoder, and checkpoints that have no tokenizer."""

    kind: str = "whisper"

    window: ClassVar[int] = 1400
    graph_version: ClassVar[str] = "graph-4"

    @staticmethod
    def named(model: str, revision: str, layers: tuple[int, ...] = (), quantise: bool = True) -> Pretrained:
        from soundalike.whisper.model import Whisper

        layers = choose_layers(model, Whisper(model, revision).config()["encoder_layers"], layers, _TWELFTHS)
        return WhisperLayers(model, revision, layers, (), _HOP, quantise)

    @property
    def whisper(self) -> "Whisper":
        from soundalike.whisper.model import Whisper

        return Whisper(self.model, self.revision, self.quantise)

    def fetch(self) -> Path:
        return self.whisper.fetch_encoder()

    def load(self, threads: int = 1) -> Encode:
        with loading_in_worker():
            encoder = self.whisper.load_encoder(threads)
        return lambda samples: [encoder.features(samples, self.layers)[0]]


@dataclass(frozen=True)
class WhisperFrontEnd(WhisperLayers):
    """The same features, with the input of Whisper's decoder from the same pass."""

    kind: str = "whisper-shared"

    graph_version: ClassVar[str] = "graph-3"

    @property
    def files(self) -> tuple[str, ...]:
        from soundalike.whisper.model import FILES

        return FILES

    def fetch(self) -> Path:
        return self.whisper.fetch()

    def load(self, threads: int = 1) -> Encode:
        recogniser = self.recogniser(threads)
        return lambda samples: [recogniser.encoder.features(samples, self.layers)[0]]

    def recogniser(self, threads: int = 1) -> "Transcriber":
        with loading_in_worker():
            return self.whisper.load(threads)

    def extract(self, samples: np.ndarray, threads: int = 1) -> Features:
        """Audio longer than one window is too long for the decoder, and gets no states."""
        if len(samples) // self.hop > self.window:
            return super().extract(samples, threads)
        values, states = self.recogniser(threads).encoder.features(samples, self.layers)
        return Features(values, states=states)


def with_decoder(front_end: Pretrained) -> Pretrained:
    """A Whisper front end that also feeds its decoder, if the checkpoint has the tokenizer for that."""
    if not isinstance(front_end, WhisperLayers) or isinstance(front_end, WhisperFrontEnd):
        return front_end
    if not front_end.whisper.has_tokenizer:
        return front_end
    whisper = front_end.whisper.named(front_end.model, quantise=front_end.quantise)
    return WhisperFrontEnd(whisper.model, whisper.revision, front_end.layers, (), _HOP, whisper.quantise)
