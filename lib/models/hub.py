"""A model's files from the Hugging Face hub, through its client's cache."""

import logging
import sys
from pathlib import Path
from typing import Any

from tqdm import tqdm

from soundalike.errors import InputError

WEIGHTS = "model.safetensors"
WEIGHTS_INDEX = WEIGHTS + ".index.json"  # where the weights are in several files
_OPTIONAL = ("preprocessor_config.json", "vocab.json")
_LINE_EVERY = 20.0  # seconds, where there is no terminal
_log = logging.getLogger("soundalike")


def hub_file(model: str, revision: str | None, name: str) -> Path | None:
    """None if the model has no such file. The hub is asked only for what the cache does not know."""
    from huggingface_hub import constants, hf_hub_download, try_to_load_from_cache

    constants.HF_HUB_DISABLE_TELEMETRY = True  # the calling program may have imported it before this package
    try:
        if known := try_to_load_from_cache(model, name, revision=revision):
            return Path(known) if isinstance(known, str) else None
        if large := name.endswith(".safetensors"):
            what = model if name == WEIGHTS else f"{name} of {model}"
            _log.info("Downloading %s (revision %.8s) from %s, once", what, revision, constants.ENDPOINT)
        progress: Any = _Progress if large else _Silent
        return Path(hf_hub_download(model, name, revision=revision, tqdm_class=progress))
    except Exception as error:  # the hub's client raises its HTTP library's errors too
        if revision and name != "config.json" and _is_absent(error):
            return None
        if name in _OPTIONAL and isinstance(try_to_load_from_cache(model, WEIGHTS, revision=revision), str):
            _log.warning("%s: the hub cannot be reached, so its cached copy is used with no %s", model, name)
            return None
        cause = (str(error.__cause__ or error).strip().splitlines() or [type(error).__name__])[0]
        raise InputError(
            f"{model}: no such folder, and it cannot be fetched from {constants.ENDPOINT} ({cause}). "
            "--front-end mfcc needs no download."
        ) from error


def _is_absent(error: BaseException | None) -> bool:
    """A mirror's 404 lacks the hub's own error code, and the client takes it for an outage."""
    if error is None:
        return False
    response = getattr(error, "response", None)
    if response is None or response.status_code != 404:
        return _is_absent(error.__cause__)
    return response.headers.get("X-Error-Code", "EntryNotFound") == "EntryNotFound"


class _Progress(tqdm):
    """A bar on a terminal, and elsewhere a line of the log now and then."""

    shown = True

    def __init__(self, *arguments: Any, **options: Any) -> None:
        options.pop("name", None)
        options |= {"disable": not (self.shown and _log.isEnabledFor(logging.INFO)), "leave": False}
        if not sys.stderr.isatty():
            options |= {"mininterval": _LINE_EVERY, "maxinterval": _LINE_EVERY, "miniters": 1}
        super().__init__(*arguments, **options)

    def display(self, msg: str | None = None, pos: int | None = None) -> Any:
        if sys.stderr.isatty():
            return super().display(msg, pos)
        if self.total and msg is None:
            _log.info("Downloading: %d%% of %.0f MB", 100 * self.n / self.total, self.total / 1e6)
        return False


class _Silent(_Progress):
    shown = False
