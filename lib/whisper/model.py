"""Name a Whisper checkpoint, convert it once, and load it."""

import hashlib
import json
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from soundalike.errors import InputError
from soundalike.files import locations
from soundalike.models import checkpoints
from soundalike.models.loaded import keep_loaded

if TYPE_CHECKING:  # ONNX Runtime and the tokenizers are imported only when a model is loaded
    from soundalike.whisper.encoder import WhisperEncoder
    from soundalike.whisper.transcriber import Transcriber

DEFAULT_MODEL = "openai/whisper-small"
OTHER_LANGUAGES_MODEL = "openai/whisper-large-v3-turbo"  # for those that Parakeet lacks
FILES = (*checkpoints.FILES, "generation_config.json", "tokenizer.json", "merges.txt", "added_tokens.json")
_SIZES = ("vocab_size", "num_mel_bins", "encoder_layers", "decoder_layers", "decoder_attention_heads")


@dataclass(frozen=True)
class Whisper:
    """Which weights to use. Small enough to send to every worker."""

    model: str
    revision: str
    quantise: bool = True

    @classmethod
    def named(cls, model: str, *, quantise: bool = True) -> "Whisper":
        """Look a model up by its hub name or folder; ``whisper`` is the default one."""
        model = DEFAULT_MODEL if model == "whisper" else model
        model = locations.absolute(model) if checkpoints.is_folder(model) else model
        named = cls(model, checkpoints.revision_of(model, FILES), quantise)
        if not checkpoints.is_converted(named.key):
            named.config()
        return named

    @classmethod
    def pinned(cls, model: str) -> "Whisper":
        """One of those whose revision this package names. Nothing is fetched."""
        return cls(model, checkpoints.revision_of(model))

    @property
    def key(self) -> str:
        """The name of its folder in the cache."""
        settings = ("graph-2", self.revision, self.quantise)
        return "whisper-recogniser-" + hashlib.sha256(repr(settings).encode()).hexdigest()[:16]

    @property
    def languages(self) -> tuple[str, ...]:
        """The codes that the model knows. It needs no weights for this."""
        return tuple(self._settings()["prompts"])

    @property
    def language(self) -> str | None:
        """The code of the language that the checkpoint was fine-tuned to transcribe, if it names one."""
        return self._settings()["language"]

    @property
    def has_tokenizer(self) -> bool:
        """Without one, only the encoder can be used."""
        return checkpoints.is_converted(self.key) or any(
            checkpoints.read_file(self.model, self.revision, name)
            for name in ("tokenizer.json", "merges.txt")
        )

    def fetch(self) -> Path:
        """Download and convert the model, if this machine lacks it. Call it before any work."""
        return checkpoints.converted(self.key, self._convert)

    def fetch_encoder(self) -> Path:
        """As `fetch`, but the decoder is not converted for it."""
        if checkpoints.is_converted(self.key):
            return self.fetch()
        return checkpoints.converted(self.key + "-encoder", partial(self._convert, decoder=False))

    def load(self, threads: int = 1) -> "Transcriber":
        from soundalike.whisper.transcriber import Transcriber

        return keep_loaded(self, threads, lambda: Transcriber(self.fetch(), threads))

    def load_encoder(self, threads: int = 1) -> "WhisperEncoder":
        from soundalike.whisper.encoder import WhisperEncoder

        return keep_loaded((self, "encoder"), threads, lambda: WhisperEncoder(self.fetch_encoder(), threads))

    def config(self) -> dict[str, Any]:
        """The checkpoint's config.json, checked."""
        config = checkpoints.read_json(self.model, self.revision, "config.json")
        if config.get("model_type") != "whisper":
            raise InputError(
                f"{self.model}: its model type is {config.get('model_type', 'missing')}, not whisper"
            )
        if config.get("activation_function", "gelu") != "gelu" or config.get("max_source_positions") != 1500:
            raise InputError(
                f"{self.model}: only Whisper with GELU activations and 30 s windows is supported"
            )
        if missing := [name for name in _SIZES if name not in config]:
            raise InputError(f"{self.model}: its config.json lacks {missing[0]}")
        return config

    @cache  # noqa: B019 - a process names few models
    def _settings(self) -> dict[str, Any]:
        if checkpoints.is_converted(self.key):
            return json.loads((self.fetch() / "config.json").read_text())
        from soundalike.whisper.tokens import read_settings

        return read_settings(self.model, self.revision, self.config())[0]

    def _convert(self, folder: Path, decoder: bool = True) -> None:
        from soundalike.whisper import decoder_graph, encoder_graph
        from soundalike.whisper.tokens import read_settings

        config = self.config()
        if decoder:
            settings, tokenizer = read_settings(self.model, self.revision, config)
            tokenizer.save(str(folder / "tokenizer.json"), pretty=False)
            config |= settings
        with checkpoints.open_weights(self.model, self.revision, "Whisper") as weights:
            silence = encoder_graph.write(folder, config, weights, self.quantise)
            if decoder:
                decoder_graph.write(folder, config, weights, silence, self.quantise)
        (folder / "config.json").write_text(json.dumps(config))
