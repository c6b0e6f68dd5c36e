"""How a front end is named on the command line and in a manifest."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

from soundalike.errors import InputError, unknown
from soundalike.hmm.features.front_end import FrontEnd
from soundalike.hmm.features.pretrained import MODELS, Pretrained
from soundalike.hmm.features.spectral import KINDS, Spectral
from soundalike.hmm.features.wav2vec2 import Wav2vec2FrontEnd
from soundalike.hmm.features.whisper import WhisperFrontEnd, WhisperLayers
from soundalike.models import checkpoints


def _switch(text: str) -> bool:
    return {"on": True, "off": False}[text]


def _numbers(text: str) -> tuple[int, ...]:
    return tuple(int(part) for part in text.split("+"))


_Readers = Mapping[str, Callable[[str], Any]]
_SPECTRAL_SETTINGS: _Readers = {
    "bands": int,
    "order": int,
    "context": int,
    "rasta": _switch,
    "deltas": _switch,
}
_ENCODER_SETTINGS: _Readers = {"layers": _numbers, "letters": _switch, "quantise": _switch}
_CLASSES = {"wav2vec2": Wav2vec2FrontEnd, "whisper": WhisperLayers, "whisper-shared": WhisperFrontEnd}


def front_end_named(description: str) -> FrontEnd:
    """Read a description such as ``mfcc``, ``fbank:bands=40,context=0`` or ``wav2vec2:layers=6+9``."""
    name, _, settings = description.rpartition(":") if "=" in description else (description, "", "")
    if name in KINDS:
        return Spectral(name, **_read_settings(name, settings, _SPECTRAL_SETTINGS))
    if name not in MODELS and "/" not in name and not checkpoints.is_folder(name):
        raise InputError(unknown("front end", name or description, (*MODELS, *KINDS)))
    return pretrained_named(MODELS.get(name, name), **_read_settings(name, settings, _ENCODER_SETTINGS))


def pretrained_named(
    model: str, layers: tuple[int, ...] = (), letters: bool = True, quantise: bool = True
) -> Pretrained:
    """The front end of a model with this hub name or folder."""
    revision = checkpoints.revision_of(model)
    if checkpoints.read_json(model, revision, "config.json").get("model_type") == "whisper":
        return WhisperLayers.named(model, revision, layers, quantise)
    return Wav2vec2FrontEnd.named(model, revision, layers, letters, quantise)


def front_end_to_dict(front_end: Any) -> dict[str, Any]:
    return {"kind": front_end.kind} | asdict(front_end)


def front_end_of(store: Any) -> FrontEnd:
    return front_end_from_dict(store.front_end_settings)


def front_end_from_dict(settings: Mapping[str, Any]) -> FrontEnd:
    fields = {key: tuple(value) if isinstance(value, list) else value for key, value in settings.items()}
    make: Callable[..., FrontEnd] = _CLASSES.get(settings["kind"], Spectral)
    return make(**fields)


def _read_settings(name: str, text: str, readers: _Readers) -> dict[str, Any]:
    settings = {}
    for item in filter(None, text.split(",")):
        key, _, value = item.partition("=")
        if key not in readers:
            raise InputError(unknown(f"{name} setting", key, readers))
        try:
            settings[key] = readers[key](value)
        except (KeyError, ValueError):
            wanted = {int: "a whole number", _switch: "on or off", _numbers: "numbers joined by +"}
            raise InputError(f"{name}: {key} takes {wanted[readers[key]]}, not {value!r}") from None
    return settings
