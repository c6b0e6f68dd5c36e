"""Whisper as a recogniser: name a model, load it, then encode and decode one segment at a time."""

import hashlib
import json
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

import numpy as np

from soundalike.errors import ClusterError, InputError
from soundalike.features.front_end import Features
from soundalike.files import locations
from soundalike.pretrained import checkpoints
from soundalike.pretrained.encoder import MODELS, Pretrained, layers_of

if TYPE_CHECKING:
    from tokenizers import Tokenizer

    from soundalike.pretrained.whisper_recogniser import WhisperRecogniser

LONGEST = 28.0  # seconds in a segment
FILES = (*checkpoints.FILES, "generation_config.json", "tokenizer.json", "merges.txt", "added_tokens.json")
_loading, _latest = threading.Lock(), list["WhisperRecogniser"]()
_loaded = WeakValueDictionary[object, "WhisperRecogniser"]()


@dataclass(frozen=True)
class Whisper:
    """Which weights to use. Small enough to send to every worker."""

    model: str
    revision: str
    quantise: bool = True

    @classmethod
    def named(cls, model: str, *, quantise: bool = True) -> "Whisper":
        """Look a model up by its hub name or folder; ``whisper`` is the default one."""
        model = MODELS.get(model, model)
        model = locations.absolute(model) if checkpoints.is_folder(model) else model
        named = cls(model, checkpoints.revision_of(model, FILES), quantise)
        if not checkpoints.is_converted(named.key):
            named._config()
        return named

    @property
    def key(self) -> str:
        settings = ("graph-1", self.revision, self.quantise)
        return "whisper-recogniser-" + hashlib.sha256(repr(settings).encode()).hexdigest()[:16]

    @property
    def languages(self) -> tuple[str, ...]:
        """The codes that the model knows. It needs no weights for this."""
        if checkpoints.is_converted(self.key):
            return tuple(json.loads((self.fetch() / "config.json").read_text())["prompts"])
        return tuple(self._settings()[0]["prompts"])

    def fetch(self) -> Path:
        """Download and convert the model, if this machine lacks it. Call it before any work."""
        return checkpoints.converted(self.key, self._convert)

    def load(self, threads: int = 1) -> "WhisperRecogniser":
        """The model stays loaded while somebody holds it, and the latest one anyway."""
        from soundalike.pretrained.whisper_recogniser import WhisperRecogniser

        with _loading:
            loaded = _loaded.get((self, threads)) or WhisperRecogniser(self.fetch(), threads)
            _latest[:], _loaded[self, threads] = [loaded], loaded
            return loaded

    def front_end(self, layers: tuple[int, ...] = ()) -> "SharedEncoder":
        """The front end whose features `encode` gives in the same pass."""
        config = self._config()
        layers = layers_of(self.model, "whisper", config["num_hidden_layers"], layers)
        return SharedEncoder(
            self.model, self.revision, layers, (), prod(config["conv_stride"]), self.quantise
        )

    def _config(self) -> dict[str, Any]:
        config = checkpoints.read_config(self.model, self.revision)
        if config["model_type"] != "whisper":
            raise InputError(f"{self.model}: its model type is {config['model_type']}, not whisper")
        for name in ("vocab_size", "num_mel_bins", "decoder_layers", "decoder_attention_heads"):
            if name not in config:
                raise InputError(f"{self.model}: its config.json lacks {name}")
        return config

    def _settings(self) -> tuple[dict[str, Any], "Tokenizer"]:
        from soundalike.pretrained.whisper_tokens import read_settings

        config = self._config()
        settings, tokenizer = read_settings(self.model, self.revision, config)
        return config | settings, tokenizer

    def _convert(self, folder: Path) -> None:
        from soundalike.pretrained import whisper_decoder_graph, whisper_graph

        config, tokenizer = self._settings()
        with checkpoints.open_weights(self.model, self.revision, "whole whisper") as weights:
            silence = whisper_graph.write_whole(folder, config, weights, self.quantise)
            whisper_decoder_graph.write(folder, config, weights, silence, self.quantise)
        tokenizer.save(str(folder / "tokenizer.json"), pretty=False)
        (folder / "config.json").write_text(json.dumps(config))


def with_decoder(front_end: Pretrained) -> Pretrained:
    """A Whisper front end that also feeds its decoder, if the checkpoint has the tokenizer for that."""
    model, revision = front_end.model, front_end.revision
    if front_end.kind != "whisper":
        return front_end
    whole = checkpoints.is_converted(Whisper(model, revision, front_end.quantise).key) or any(
        checkpoints.read_file(model, revision, name) for name in ("tokenizer.json", "merges.txt")
    )
    return (
        Whisper.named(model, quantise=front_end.quantise).front_end(front_end.layers) if whole else front_end
    )


@dataclass(frozen=True)
class SharedEncoder(Pretrained):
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

    def recogniser(self, threads: int = 1) -> "WhisperRecogniser":
        try:
            return self.whisper.load(threads)
        except InputError as error:  # which would be blamed on the utterance, and met again with the next
            raise ClusterError(f"a worker cannot get the encoder: {error}") from error
