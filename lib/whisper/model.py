"""Whisper as a recogniser: name a model, load it, then encode and decode one segment at a time."""

import hashlib
import json
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

from soundalike.errors import InputError
from soundalike.files import locations
from soundalike.models import checkpoints

if TYPE_CHECKING:
    from tokenizers import Tokenizer

    from soundalike.whisper.transcriber import Transcriber

LONGEST = 28.0  # seconds in a segment
FILES = (*checkpoints.FILES, "generation_config.json", "tokenizer.json", "merges.txt", "added_tokens.json")
_loading, _latest = threading.Lock(), list["Transcriber"]()
_loaded = WeakValueDictionary[object, "Transcriber"]()


@dataclass(frozen=True)
class Whisper:
    """Which weights to use. Small enough to send to every worker."""

    model: str
    revision: str
    quantise: bool = True

    @classmethod
    def named(cls, model: str, *, quantise: bool = True) -> "Whisper":
        """Look a model up by its hub name or folder; ``whisper`` is the default one."""
        model = "openai/whisper-small" if model == "whisper" else model
        model = locations.absolute(model) if checkpoints.is_folder(model) else model
        named = cls(model, checkpoints.revision_of(model, FILES), quantise)
        if not checkpoints.is_converted(named.key):
            named.config()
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

    def load(self, threads: int = 1) -> "Transcriber":
        """The model stays loaded while somebody holds it, and the latest one anyway."""
        from soundalike.whisper.transcriber import Transcriber

        with _loading:
            loaded = _loaded.get((self, threads)) or Transcriber(self.fetch(), threads)
            _latest[:], _loaded[self, threads] = [loaded], loaded
            return loaded

    def config(self) -> dict[str, Any]:
        config = checkpoints.read_config(self.model, self.revision)
        if config["model_type"] != "whisper":
            raise InputError(f"{self.model}: its model type is {config['model_type']}, not whisper")
        for name in ("vocab_size", "num_mel_bins", "decoder_layers", "decoder_attention_heads"):
            if name not in config:
                raise InputError(f"{self.model}: its config.json lacks {name}")
        return config

    def _settings(self) -> tuple[dict[str, Any], "Tokenizer"]:
        from soundalike.whisper.tokens import read_settings

        config = self.config()
        settings, tokenizer = read_settings(self.model, self.revision, config)
        return config | settings, tokenizer

    def _convert(self, folder: Path) -> None:
        from soundalike.whisper import decoder_graph as whisper_decoder_graph
        from soundalike.whisper import encoder_graph as whisper_graph

        config, tokenizer = self._settings()
        with checkpoints.open_weights(self.model, self.revision, "whole whisper") as weights:
            silence = whisper_graph.write_whole(folder, config, weights, self.quantise)
            whisper_decoder_graph.write(folder, config, weights, silence, self.quantise)
        tokenizer.save(str(folder / "tokenizer.json"), pretty=False)
        (folder / "config.json").write_text(json.dumps(config))
