"""The front end that takes hidden layers of a wav2vec2-family encoder."""

import json
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any, ClassVar

from soundalike.errors import InputError
from soundalike.hmm.features.pretrained import Encode, Pretrained, choose_layers, loading_in_worker
from soundalike.models import checkpoints
from soundalike.models.loaded import keep_loaded

_FAMILY = ("wav2vec2", "hubert", "unispeech", "unispeech-sat")
_TWELFTHS = (4, 6, 8, 10)  # the depths whose layers say most about phones


@dataclass(frozen=True)
class Wav2vec2FrontEnd(Pretrained):
    window: ClassVar[int] = 1800

    @staticmethod
    def named(
        model: str, revision: str, layers: tuple[int, ...] = (), letters: bool = True, quantise: bool = True
    ) -> Pretrained:
        config = _read_config(model, revision)
        layers = choose_layers(model, config["num_hidden_layers"], layers, _TWELFTHS)
        spelling = tuple(config["letters"]) if letters else ()
        return Wav2vec2FrontEnd(model, revision, layers, spelling, prod(config["conv_stride"]), quantise)

    def fetch(self) -> Path:
        return checkpoints.converted(self.key, self._convert)

    def load(self, threads: int = 1) -> Encode:
        from soundalike.hmm.features.wav2vec2_encoder import Wav2vec2Encoder

        with loading_in_worker():
            return keep_loaded(self, threads, lambda: Wav2vec2Encoder(self.fetch(), threads))

    def _convert(self, folder: Path) -> None:
        from soundalike.hmm.features import wav2vec2_graph

        config = _read_config(self.model, self.revision)
        if self.letters and not config["letters"]:
            raise InputError(f"{self.model}: the store uses its letters, but its vocab.json cannot be had")
        config["letters"] = self.letters
        with checkpoints.open_weights(self.model, self.revision, config["model_type"]) as weights:
            wav2vec2_graph.write(folder, config, weights, self.layers, self.quantise)
        (folder / "config.json").write_text(json.dumps(config))


def _read_config(model: str, revision: str) -> dict[str, Any]:
    """The model's settings, with ``do_normalize``, and the ``letters`` of its CTC head if it has one."""
    config = checkpoints.read_json(model, revision, "config.json")
    if (kind := config.get("model_type") or "missing") not in _FAMILY:
        raise InputError(f"{model}: its model type is {kind}, not one of {', '.join(_FAMILY)}, whisper")
    for key in ("add_adapter", "adapter_attn_dim", "conv_pos_batch_norm"):
        if config.get(key):
            raise InputError(f"{model}: models with {key} are not supported")
    if {config.get("hidden_act", "gelu"), config.get("feat_extract_activation", "gelu")} != {"gelu"}:
        raise InputError(f"{model}: only models with GELU activations are supported")
    preprocessing = checkpoints.read_json(model, revision, "preprocessor_config.json")
    has_ctc = any(name.endswith("ForCTC") for name in config.get("architectures") or ())
    vocabulary = checkpoints.read_json(model, revision, "vocab.json") if has_ctc else {}
    letters = []
    if "|" in vocabulary:
        # "" is the blank, " " parts words, and "\0" stands for tokens that spell nothing.
        by_id = {index: token.lower() for token, index in vocabulary.items() if len(token) == 1}
        by_id |= {config["pad_token_id"]: "", vocabulary["|"]: " "}
        letters = [by_id.get(index, "\0") for index in range(config["vocab_size"])]
    return config | {"do_normalize": preprocessing.get("do_normalize", True), "letters": letters}
