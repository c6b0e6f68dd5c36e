"""The named methods: which weights each one uses. Tuning finds their values."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from soundalike.errors import InputError, unknown
from soundalike.recognition.settings import Settings

# Where tuning starts, as shares of the usual acoustic weight.
METHODS: Mapping[str, Mapping[str, float]] = {
    "knn": {"knn_weight": 1.0},
    "hmm": {"hmm_weight": 1.0},
    "best": {"knn_weight": 0.5, "hmm_weight": 0.5},
}
_WEIGHT_PER_SECOND = 30.0  # the shorter frames are, the more each repeats its neighbours' evidence


def usual_weight(frame_seconds: float) -> float:
    return _WEIGHT_PER_SECOND * frame_seconds


def untuned(method: str, base: Settings, frame_seconds: float) -> Settings:
    weights: dict[str, Any] = {
        name: share * usual_weight(frame_seconds) for name, share in METHODS[method].items()
    }
    return replace(base, **weights)


def check_method(method: str) -> None:
    if method not in METHODS:
        raise InputError(unknown("method", method, METHODS))
