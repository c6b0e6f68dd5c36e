"""Find a pretrained model on the Hugging Face hub or in a folder, and convert it once."""

import hashlib
import json
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from soundalike.caches import cache_folder, cache_root
from soundalike.errors import InputError
from soundalike.files import locations
from soundalike.models.hub import WEIGHTS, WEIGHTS_INDEX, hub_file

FILES = ("config.json", "preprocessor_config.json", "vocab.json", WEIGHTS)
_PINNED = {
    "facebook/wav2vec2-base-960h": "22aad52d435eb6dbaf354bdad9b0da84ce7d6156",
    "nvidia/parakeet-tdt-0.6b-v3": "541d1f99c6b0c3cd0b11a95167540bb8edefd82b",
    "openai/whisper-base": "e37978b90ca9030d5170a5c07aadb050351a65bb",
    "openai/whisper-large-v3-turbo": "41f01f3fe87f28c78e2fbf8b568835947dd65ed9",
    "openai/whisper-tiny": "169d4a4341b33bc18d8881c4b69c2e104e1cc0af",
    "openai/whisper-small": "973afd24965f72e36ca33b3055d56a652f456b4d",
}
_FAMILY = ("wav2vec2", "hubert", "unispeech", "unispeech-sat", "whisper")


def is_folder(model: str) -> bool:
    return locations.is_url(model) or Path(model).is_dir()


def files_of(folder: str, names: Sequence[str] = FILES) -> list[str]:
    """Those of ``names`` that a folder has, and the parts of its weights if they are in several files."""
    present = [name for name in names if locations.is_file(locations.join(folder, name))]
    parts = [] if WEIGHTS in present else _parts(folder, "")
    return [*present, WEIGHTS_INDEX, *parts] if parts else present


def revision_of(model: str, names: Sequence[str] = FILES) -> str:
    """What pins the weights: the hub's commit, or a checksum of the folder's files."""
    if is_folder(model):
        digest = hashlib.sha256()
        for name in files_of(model, names):
            with locations.open_binary(locations.join(model, name)) as file:
                while block := file.read(1 << 24):
                    digest.update(block)
        return digest.hexdigest()
    if model in _PINNED:
        return _PINNED[model]
    config = hub_file(model, None, "config.json")
    if config is None:
        raise InputError(f"{model}: this model has no config.json")
    return config.parent.name


def model_type(model: str) -> str:
    """The architecture that the model's config.json names, such as "whisper"."""
    revision = "" if is_folder(model) else revision_of(model)
    if not (kind := read_json(model, revision, "config.json").get("model_type")):
        raise InputError(f"{model}: it has no config.json that gives a model_type")
    return str(kind)


def read_file(model: str, revision: str, name: str) -> bytes | None:
    """One of the model's files, or None if it has none of that name."""
    if not is_folder(model):
        path = hub_file(model, revision, name)
        return path.read_bytes() if path else None
    location = locations.join(model, name)
    system, inner = locations.filesystem(location)
    return locations.read_bytes(location) if system.exists(inner) else None


def read_config(model: str, revision: str) -> dict[str, Any]:
    """The model's settings, under wav2vec2's names, with ``letters`` if it spells its own output."""
    config = read_json(model, revision, "config.json")
    if config.get("model_type") not in _FAMILY:
        kind = config.get("model_type") or "missing"
        raise InputError(f"{model}: its model type is {kind}, not one of {', '.join(_FAMILY)}")
    if config["model_type"] == "whisper":
        return _whisper_config(model, config)
    for key in ("add_adapter", "adapter_attn_dim", "conv_pos_batch_norm"):
        if config.get(key):
            raise InputError(f"{model}: models with {key} are not supported")
    if {config.get("hidden_act", "gelu"), config.get("feat_extract_activation", "gelu")} != {"gelu"}:
        raise InputError(f"{model}: only models with GELU activations are supported")
    config["do_normalize"] = read_json(model, revision, "preprocessor_config.json").get("do_normalize", True)
    spells = any(name.endswith("ForCTC") for name in config.get("architectures") or ())
    vocabulary = read_json(model, revision, "vocab.json") if spells else {}
    config["letters"] = []
    if "|" in vocabulary:
        # "" is the blank, " " parts words, and "\0" stands for tokens that spell nothing.
        by_id = {index: token.lower() for token, index in vocabulary.items() if len(token) == 1}
        by_id |= {config["pad_token_id"]: "", vocabulary["|"]: " "}
        config["letters"] = [by_id.get(index, "\0") for index in range(config["vocab_size"])]
    return config


def _whisper_config(model: str, config: dict[str, Any]) -> dict[str, Any]:
    if config.get("activation_function", "gelu") != "gelu" or config.get("max_source_positions") != 1500:
        raise InputError(f"{model}: only Whisper models with GELU activations and 30 s windows are supported")
    return config | {
        "hidden_size": config.get("d_model"),
        "num_hidden_layers": config.get("encoder_layers"),
        "num_attention_heads": config.get("encoder_attention_heads"),
        "conv_stride": [160, 2],  # of the mel frames, then of the second convolution
        "letters": [],
    }


def convert(
    model: str, revision: str, folder: Path, *, layers: Sequence[int], letters: bool, quantise: bool
) -> None:
    """Write the graphs that an encoder runs."""
    from soundalike.hmm.features import wav2vec2_graph
    from soundalike.whisper import encoder_graph as whisper_graph

    config = read_config(model, revision)
    if letters and not config["letters"]:
        raise InputError(f"{model}: the store uses its letters, but its vocab.json cannot be had")
    config["letters"] = config["letters"] if letters else []
    kind = config["model_type"]
    write = whisper_graph.write if kind == "whisper" else wav2vec2_graph.write
    with open_weights(model, revision, kind) as weights:
        write(folder, config, weights, layers, quantise)
    (folder / "config.json").write_text(json.dumps(config))


def is_converted(key: str) -> bool:
    return (cache_root() / "encoders" / key).exists()


def converted(key: str, write: Callable[[Path], None]) -> Path:
    """The cache's folder of this name. One process has it written, and it appears whole or not at all."""
    from filelock import FileLock

    folder = cache_folder("encoders") / key
    if not folder.exists():
        with FileLock(folder.with_suffix(".lock")):
            if not folder.exists():
                shutil.rmtree(draft := folder.with_suffix(".draft"), ignore_errors=True)
                draft.mkdir()
                try:
                    write(draft)
                    draft.rename(folder)
                finally:
                    shutil.rmtree(draft, ignore_errors=True)
    return folder


@contextmanager
def open_weights(model: str, revision: str, kind: str) -> Iterator[Mapping[str, np.ndarray]]:
    """The tensors by name. One that is missing or damaged, when it is used, is an `InputError`."""
    from safetensors import SafetensorError

    from soundalike.models.tensors import Tensors

    with tempfile.TemporaryDirectory() as scratch:
        whole = _local_file(model, revision, WEIGHTS, Path(scratch))
        paths = [whole] if whole else []
        for name in [] if whole else _parts(model, revision):
            if (part := _local_file(model, revision, name, Path(scratch))) is None:
                raise InputError(f"{model}: {name}, a part of its weights, is missing")
            paths.append(part)
        if not paths:
            raise InputError(f"{model}: it has no model.safetensors; other weight formats are not read")
        try:
            yield Tensors(paths)
        except (SafetensorError, KeyError, StopIteration, TypeError) as error:
            raise InputError(f"{model}: its weights cannot be read as a {kind} model: {error!r}") from error


def _parts(model: str, revision: str) -> list[str]:
    names = sorted(set(map(str, read_json(model, revision, WEIGHTS_INDEX).get("weight_map", {}).values())))
    if any(Path(name).name != name for name in names):
        raise InputError(f"{model}: {WEIGHTS_INDEX} names a file outside the model's folder")
    return names


def _local_file(model: str, revision: str, name: str, scratch: Path) -> Path | None:
    if not is_folder(model):
        return hub_file(model, revision, name)
    if not locations.is_file(location := locations.join(model, name)):
        return None
    if not locations.is_url(location):
        return Path(location)
    with (
        locations.open_binary(location) as source,
        (scratch / name).open("wb") as copy,
        locations.naming_failures(location),
    ):
        shutil.copyfileobj(source, copy)
    return scratch / name


def read_json(model: str, revision: str, name: str) -> dict[str, Any]:
    try:
        return dict(json.loads(read_file(model, revision, name) or b"{}"))
    except (ValueError, TypeError) as error:
        raise InputError(f"{model}: {name} is not a JSON object: {error}") from error
