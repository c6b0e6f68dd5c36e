"""A method is data: one set of these settings. `build` tunes a set for each method's name."""

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass, field, fields, replace
from typing import Any

from soundalike.errors import InputError, unknown


def _setting(default: float, low: float = 0, high: float = 1e6) -> Any:
    return field(default=default, metadata={"low": low, "high": high})


@dataclass(frozen=True)
class Settings:
    """docs/methods.md says what each trades. Weights and costs are relative to the language model's."""

    knn_weight: float = _setting(0.0)
    hmm_weight: float = _setting(0.0)
    word_cost: float = _setting(0.0, -1e6)
    silence_cost: float = _setting(0.0, -1e6)

    neighbours: int = _setting(48, 1, 2048)
    probes: int = _setting(12, 1)
    sharpness: float = _setting(0.1)
    backoff: float = _setting(0.2, 1e-9, 1)
    temperature: float = _setting(3.0, 1e-3)

    beam: float = _setting(14.0, 1e-3)
    most_tokens: int = _setting(2500, 1, 2_000_000)
    lattice_beam: float = _setting(7.0, 0, 50)

    confidence: tuple[float, ...] = ()  # coefficients that `confidence.calibrate` found

    def changed(self, changes: Mapping[str, object]) -> "Settings":
        """With a user's values, which may be numbers or the text of numbers."""
        return replace(self, **{name: checked(name, value) for name, value in changes.items()})

    def sharing_order(self) -> tuple[Any, ...]:
        """Sorted by this, settings that share their costly steps stand together."""
        return (self.neighbours, self.probes, self.temperature, self.sharpness, self.backoff, *astuple(self))

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Settings":
        return cls(**{**values, "confidence": tuple(values.get("confidence", ()))})


ADJUSTABLE = {entry.name: entry for entry in fields(Settings) if entry.metadata}


def checked(name: str, value: object) -> Any:
    if name not in ADJUSTABLE:
        raise InputError(unknown("setting", name, ADJUSTABLE))
    entry = ADJUSTABLE[name]
    low, high, whole = entry.metadata["low"], entry.metadata["high"], entry.type is int
    try:
        number = float(value) if isinstance(value, int | float | str) else math.nan
    except (ValueError, OverflowError):
        number = math.nan
    if not low <= number <= high or (whole and number % 1):
        kind = "a whole number" if whole else "a number"
        raise InputError(f"{name} must be {kind} from {low:g} to {high:g}, not {value!r}")
    return int(number) if whole else number
