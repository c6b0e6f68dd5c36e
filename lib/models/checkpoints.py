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

WEIGHTS = "model.safetensors"
WEIGHTS_INDEX = WEIGHTS + ".index.json"  # lists the shards, where the weights are in several files
FILES = ("config.json", "preprocessor_config.json", "vocab.json", WEIGHTS)  # all that an encoder needs
_PINNED = {
    "facebook/wav2vec2-base-960h": "22aad52d435eb6dbaf354bdad9b0da84ce7d6156",
    "nvidia/parakeet-tdt-0.6b-v3": "541d1f99c6b0c3cd0b11a95167540bb8edefd82b",
    "openai/whisper-base": "e37978b90ca9030d5170a5c07aadb050351a65bb",
    "openai/whisper-large-v3-turbo": "41f01f3fe87f28c78e2fbf8b568835947dd65ed9",
    "openai/whisper-small": "973afd24965f72e36ca33b3055d56a652f456b4d",
    "openai/whisper-tiny": "169d4a4341b33bc18d8881c4b69c2e104e1cc0af",
}


def is_folder(model: str) -> bool:
    return locations.is_url(model) or Path(model).is_dir()


def files_of(folder: str, names: Sequence[str] = FILES) -> list[str]:
    """Those of ``names`` that a folder has, and the shards of its weights if it has any."""
    present = [name for name in names if locations.is_file(locations.join(folder, name))]
    shards = [] if WEIGHTS in present else _shards(folder, "")
    return [*present, WEIGHTS_INDEX, *shards] if shards else present


def revision_of(model: str, names: Sequence[str] = FILES) -> str:
    """What identifies the weights: a checksum of a folder's files, or the commit of ``NAME[@REVISION]``."""
    if is_folder(model):
        digest = hashlib.sha256()
        for name in files_of(model, names):
            with locations.open_binary(locations.join(model, name)) as file:
                while block := file.read(1 << 24):
                    digest.update(block)
        return digest.hexdigest()
    if model in _PINNED:
        return _PINNED[model]
    from soundalike.models.hub import hub_commit  # the hub's client is slow to import

    return hub_commit(model)


def model_type(model: str) -> str:
    """The architecture that the model's config.json names, such as "whisper"."""
    revision = "" if is_folder(model) else revision_of(model)
    if not (kind := read_json(model, revision, "config.json").get("model_type")):
        raise InputError(f"{model}: it has no config.json that gives a model_type")
    return str(kind)


def read_file(model: str, revision: str, name: str) -> bytes | None:
    """One of the model's files, or None if it has none of that name."""
    if is_folder(model):
        location = locations.join(model, name)
        return locations.read_bytes(location) if locations.is_file(location) else None
    from soundalike.models.hub import hub_file

    path = hub_file(model, revision, name)
    return path.read_bytes() if path else None


def read_json(model: str, revision: str, name: str) -> dict[str, Any]:
    """Empty if the model has no such file."""
    try:
        return dict(json.loads(read_file(model, revision, name) or b"{}"))
    except (ValueError, TypeError) as error:
        raise InputError(f"{model}: {name} is not a JSON object: {error}") from error


def is_converted(key: str) -> bool:
    return (cache_root() / "encoders" / key).exists()


def converted(key: str, write: Callable[[Path], None]) -> Path:
    """The cache's folder of this name. If it is missing, one process writes it, and it appears whole or not at all."""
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

    from soundalike.models.progress import ByteProgress, log
    from soundalike.models.tensors import Tensors

    with tempfile.TemporaryDirectory() as scratch:
        whole = _local_file(model, revision, WEIGHTS, Path(scratch))
        paths = [whole] if whole else []
        for name in [] if whole else _shards(model, revision):
            if (part := _local_file(model, revision, name, Path(scratch))) is None:
                raise InputError(f"{model}: {name}, a part of its weights, is missing")
            paths.append(part)
        if not paths:
            raise InputError(f"{model}: it has no model.safetensors; other weight formats are not read")
        log.info("Converting %s to ONNX graphs in %s, once", model, cache_root())
        try:
            with ByteProgress(stage="Converting", total=sum(path.stat().st_size for path in paths)) as bar:
                yield Tensors(paths, bar.update)
        except (SafetensorError, KeyError, StopIteration, TypeError) as error:
            raise InputError(f"{model}: its weights cannot be read as a {kind} model: {error!r}") from error


def _shards(model: str, revision: str) -> list[str]:
    names = sorted(set(map(str, read_json(model, revision, WEIGHTS_INDEX).get("weight_map", {}).values())))
    if any(Path(name).name != name for name in names):
        raise InputError(f"{model}: {WEIGHTS_INDEX} names a file outside the model's folder")
    return names


def _local_file(model: str, revision: str, name: str, scratch: Path) -> Path | None:
    """The file's path, or None if there is no such file. One at a URL is copied into ``scratch``."""
    if not is_folder(model):
        from soundalike.models.hub import hub_file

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
