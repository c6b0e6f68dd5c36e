"""Name a Parakeet TDT checkpoint, convert it once, and load it."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from soundalike.errors import InputError
from soundalike.files import locations
from soundalike.models import checkpoints
from soundalike.models.loaded import keep_loaded
from soundalike.transducer import DEFAULT_MODEL

if TYPE_CHECKING:  # ONNX Runtime is imported only when a model is loaded
    from soundalike.transducer.network import Network

MODEL_TYPE = "parakeet_tdt"
_FILES = ("config.json", "tokenizer.json", checkpoints.WEIGHTS)
_SUPPORTED = {"hidden_act": "relu", "durations": [0, 1, 2, 3, 4]}
_SUPPORTED_ENCODER = {"hidden_act": "silu", "subsampling_factor": 8, "subsampling_conv_kernel_size": 3}


@dataclass(frozen=True)
class Parakeet:
    """Which weights to use. Small enough to send to every worker."""

    model: str
    revision: str
    quantise: bool = True

    @classmethod
    def named(cls, model: str = DEFAULT_MODEL, *, quantise: bool = True) -> "Parakeet":
        """Look a model up by its hub name or folder."""
        model = locations.absolute(model) if checkpoints.is_folder(model) else model
        return cls(model, checkpoints.revision_of(model, _FILES), quantise)

    @property
    def key(self) -> str:
        """The name of its folder in the cache."""
        settings = ("graph-1", self.revision, self.quantise)
        return "parakeet-" + hashlib.sha256(repr(settings).encode()).hexdigest()[:16]

    def fetch(self) -> Path:
        """Download and convert the model, if this machine lacks it."""
        return checkpoints.converted(self.key, self._convert)

    def load(self, threads: int = 1) -> "Network":
        from soundalike.transducer.network import Network

        return keep_loaded(self, threads, lambda: Network(self.fetch(), threads))

    def _config(self) -> dict[str, Any]:
        config = checkpoints.read_json(self.model, self.revision, "config.json")
        if (kind := config.get("model_type")) != MODEL_TYPE:
            raise InputError(f"{self.model}: its model type is {kind or 'missing'}, not {MODEL_TYPE}")
        for given, supported in (config, _SUPPORTED), (config.get("encoder_config", {}), _SUPPORTED_ENCODER):
            for name, value in supported.items():
                if given.get(name) != value:
                    raise InputError(f"{self.model}: its {name} is {given.get(name)}, and only {value} works")
        if config.get("blank_token_id") != config.get("vocab_size", 0) - 1:
            raise InputError(f"{self.model}: its blank is not its last token")
        return config

    def _convert(self, folder: Path) -> None:
        from soundalike.models.runtime import pack_graph
        from soundalike.transducer.conversion import write_graphs

        config = self._config()
        if (tokenizer := checkpoints.read_file(self.model, self.revision, "tokenizer.json")) is None:
            raise InputError(f"{self.model}: it has no tokenizer.json")
        (folder / "tokenizer.json").write_bytes(tokenizer)
        (folder / "config.json").write_text(json.dumps(config))
        with checkpoints.open_weights(self.model, self.revision, "Parakeet") as weights:
            write_graphs(folder, config, weights, self.quantise)
        pack_graph(folder / "conformer.onnx")
