"""The front end that shares its encoder with Whisper's decoder."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from soundalike.errors import ClusterError, InputError
from soundalike.hmm.features.front_end import Features
from soundalike.hmm.features.pretrained import Pretrained, layers_of
from soundalike.models import checkpoints
from soundalike.whisper.model import LONGEST, Whisper

if TYPE_CHECKING:
    from soundalike.whisper.transcriber import Transcriber


def whisper_front_end(whisper: Whisper, layers: tuple[int, ...] = ()) -> "WhisperFrontEnd":
    config = whisper.config()
    layers = layers_of(whisper.model, "whisper", config["num_hidden_layers"], layers)
    return WhisperFrontEnd(
        whisper.model, whisper.revision, layers, (), prod(config["conv_stride"]), whisper.quantise
    )


def with_decoder(front_end: Pretrained) -> Pretrained:
    """A Whisper front end that also feeds its decoder, if the checkpoint has the tokenizer for that."""
    model, revision = front_end.model, front_end.revision
    if front_end.kind != "whisper":
        return front_end
    whole = checkpoints.is_converted(Whisper(model, revision, front_end.quantise).key) or any(
        checkpoints.read_file(model, revision, name) for name in ("tokenizer.json", "merges.txt")
    )
    return (
        whisper_front_end(Whisper.named(model, quantise=front_end.quantise), front_end.layers)
        if whole
        else front_end
    )


@dataclass(frozen=True)
class WhisperFrontEnd(Pretrained):
    """Hidden layers of the recogniser's own encoder, which attends to less padding than the ``whisper`` kind."""

    kind: str = "whisper-shared"

    @property
    def whisper(self) -> Whisper:
        return Whisper(self.model, self.revision, self.quantise)

    def fetch(self) -> Path:
        return self.whisper.fetch()

    def extract(self, samples: np.ndarray, threads: int = 1) -> Features:
        """With the decoder's input, unless the audio is too long for it."""
        if len(samples) // self.hop > round(LONGEST / self.frame_seconds):
            return super().extract(samples, threads)
        values, states = self.recogniser(threads).encoder.for_both(samples, self.layers)
        return Features(values, states=states)

    def load(self, threads: int = 1) -> Callable[[np.ndarray], list[np.ndarray]]:
        return partial(self.recogniser(threads).encoder.features, layers=self.layers)

    def recogniser(self, threads: int = 1) -> "Transcriber":
        try:
            return self.whisper.load(threads)
        except InputError as error:  # which would be blamed on the utterance, and met again with the next
            raise ClusterError(f"a worker cannot get the encoder: {error}") from error
