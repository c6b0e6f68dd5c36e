"""A model's files from the Hugging Face hub, through its client's cache. A model is ``NAME`` or ``NAME@REVISION``."""

import json
from pathlib import Path

import huggingface_hub as client
from huggingface_hub import constants, errors

from soundalike.errors import InputError
from soundalike.models.checkpoints import WEIGHTS, WEIGHTS_INDEX
from soundalike.models.progress import ByteProgress, NoProgress, log

constants.HF_HUB_DISABLE_TELEMETRY = True  # the calling program may have imported the client first


def hub_commit(model: str) -> str:
    """The commit that the model's revision, or else ``main``, is at. With no hub, it is the one last seen."""
    repository, _, revision = model.partition("@")
    try:
        config = client.hf_hub_download(
            repository, "config.json", revision=revision or None, tqdm_class=NoProgress
        )
    except Exception as error:  # the client raises its HTTP library's errors too
        raise InputError(f"{model}: {_explain(error)}") from error
    return Path(config).parent.name


def hub_file(model: str, commit: str, name: str) -> Path | None:
    """None if the model has no such file. The hub is asked only for what the cache does not know."""
    repository, has_weights = model.partition("@")[0], False
    try:
        if known := client.try_to_load_from_cache(repository, name, revision=commit):
            return Path(known) if isinstance(known, str) else None
        has_weights = name != "config.json" and _has_cached_weights(repository, commit)
        if has_weights or name.endswith(".safetensors"):
            return _download(repository, commit, name)
        return Path(client.hf_hub_download(repository, name, revision=commit, tqdm_class=NoProgress))
    except Exception as error:
        if name != "config.json" and _is_absent(error):
            return None
        if not has_weights:
            raise InputError(f"{model}: {_explain(error)}") from error
        if name != WEIGHTS:
            log.warning("%s: the hub gives no answer, so its cached copy is used with no %s", model, name)
        return None


def _download(repository: str, commit: str, name: str) -> Path:
    """Ask for the size first. That request fails at once with no network, where a download would retry."""
    remote = client.get_hf_file_metadata(client.hf_hub_url(repository, name, revision=commit))
    if large := name.endswith(".safetensors"):
        what = repository if name == WEIGHTS else f"{name} of {repository}"
        size = (remote.size or 0) / 1e6
        log.info(
            "Downloading %s (revision %.8s, %.0f MB) from %s, once", what, commit, size, constants.ENDPOINT
        )
    progress = ByteProgress if large else NoProgress
    path = Path(client.hf_hub_download(repository, name, revision=commit, tqdm_class=progress))
    for partial in path.parents[2].glob(f"blobs/{remote.etag}.*.incomplete"):  # left by a killed download
        partial.unlink(missing_ok=True)
    return path


def _has_cached_weights(repository: str, commit: str) -> bool:
    def cached(name: str) -> str | None:
        path = client.try_to_load_from_cache(repository, name, revision=commit)
        return path if isinstance(path, str) else None

    if index := not cached(WEIGHTS) and cached(WEIGHTS_INDEX):
        return all(map(cached, set(json.loads(Path(index).read_bytes())["weight_map"].values())))
    return bool(cached(WEIGHTS))


def _is_absent(error: BaseException | None) -> bool:
    """Whether the hub says that a file does not exist. A mirror's 404 lacks the hub's own error code."""
    if error is None:
        return False
    response = getattr(error, "response", None)
    if response is None or response.status_code != 404:
        return _is_absent(error.__cause__)
    return response.headers.get("X-Error-Code", "EntryNotFound") == "EntryNotFound"


def _explain(error: Exception) -> str:
    hub, log_in = constants.ENDPOINT, "run `hf auth login` or set HF_TOKEN"
    if isinstance(error, errors.HFValidationError):
        return "no such folder, and it is not a hub name such as openai/whisper-small"
    if isinstance(error, errors.GatedRepoError):
        return f"this model is gated. Accept its terms on its page at {hub}, then {log_in}"
    # To a stranger, the hub answers 401 alike for a private model and for one that does not exist.
    status = error.response.status_code if isinstance(error, errors.HfHubHTTPError) else None
    if status == 401 or isinstance(error, errors.RepositoryNotFoundError):
        return f"no such folder, and {hub} has no such model. Check its spelling; if it is private, {log_in}"
    if isinstance(error, errors.RevisionNotFoundError):
        return "this model has no such branch, tag or commit"
    if _is_absent(error):
        return f"no such folder, and {hub} has no model of this name with a config.json"
    cause = (str(error.__cause__ or error).strip().splitlines() or [type(error).__name__])[0]
    return f"no such folder, and it cannot be fetched from {hub} ({cause})"
