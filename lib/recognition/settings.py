"""A method is data: one set of these settings. `build` tunes a set for each method's name."""

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass, field, fields, replace
from typing import Any

from soundalike.errors import InputError, unknown

COLUMN = "column."  # before a column's name: the setting for the cost of a change in it


def _first(default: float, low: float = 0, high: float = 1e6) -> Any:
    return field(default=default, metadata={"low": low, "high": high, "first_pass": True})


def _later(default: float, low: float = 0, high: float = 1e6) -> Any:
    return field(default=default, metadata={"low": low, "high": high, "first_pass": False})


@dataclass(frozen=True)
class Settings:
    """docs/methods.md says what each trades. Weights and costs are relative to the language model's."""

    # In this order, settings that share their costly steps sort together.
    neighbours: int = _first(48, 1, 2048)
    probes: int = _first(12, 1)
    temperature: float = _first(3.0, 1e-3)
    sharpness: float = _first(0.1)
    backoff: float = _first(0.2, 1e-9, 1)
    doubt: float = _first(12.0, 1e-3)

    knn_weight: float = _first(0.0)
    hmm_weight: float = _first(0.0)
    word_cost: float = _first(0.0, -1e6)
    silence_cost: float = _first(0.0, -1e6)
    beam: float = _first(13.0, 1e-3)
    most_tokens: int = _first(2500, 1, 2_000_000)
    lattice_beam: float = _first(8.0, 0, 50)

    templates: int = _later(0, 0, 1000)
    biphones: int = _later(10, 0, 1000)
    triphones: int = _later(5, 0, 1000)
    local_scaling: int = _later(1, 0, 1)
    stay_cost: float = _later(4.0)
    skip_cost: float = _later(4.0)

    one_pass: int = _later(0, 0, 1)
    word_templates: int = _later(0, 0, 1)
    filter_neighbours: int = _later(300, 0, 2048)

    first_pass_weight: float = _later(1.0)
    template_weight: float = _later(0.0)
    average_weight: float = _later(0.0)
    extra_word_cost: float = _later(0.0, -1e6)
    extra_silence_cost: float = _later(0.0, -1e6)
    join_cost: float = _later(0.0)
    context_cost: float = _later(0.0)
    spelling_cost: float = _later(0.0)
    gender_cost: float = _later(0.0)
    speaker_cost: float = _later(0.0)
    columns: tuple[tuple[str, float], ...] = ()  # a corpus's column, and the cost of a change in it

    confidence: tuple[float, ...] = ()  # coefficients that `confidence.calibrate` found

    def values(self) -> dict[str, float]:
        """All that a user may change."""
        return {name: getattr(self, name) for name in ADJUSTABLE} | {
            COLUMN + name: v for name, v in self.columns
        }

    def value(self, name: str) -> float:
        return (
            dict(self.columns)[name.removeprefix(COLUMN)] if name.startswith(COLUMN) else getattr(self, name)
        )

    def changed(self, changes: Mapping[str, object]) -> "Settings":
        """With other values, which may be numbers or the text of numbers."""
        values = {name: checked(name, value) for name, value in changes.items()}
        named = {name.removeprefix(COLUMN): values.pop(name) for name in changes if name.startswith(COLUMN)}
        return replace(self, **values, columns=tuple(sorted((dict(self.columns) | named).items())))

    def first_pass_only(self) -> "Settings":
        """Equal for settings that give the same lattice."""
        return Settings(
            **{name: getattr(self, name) for name, one in ADJUSTABLE.items() if one.metadata["first_pass"]}
        )

    def sharing_order(self) -> tuple[Any, ...]:
        return astuple(self)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Settings":
        nested = {
            "confidence": tuple(values["confidence"]),
            "columns": tuple(map(tuple, values.get("columns", ()))),
        }
        return cls(**{**values, **nested})


ADJUSTABLE = {entry.name: entry for entry in fields(Settings) if entry.metadata}


def checked(name: str, value: object) -> Any:
    if name not in ADJUSTABLE and not name.startswith(COLUMN):
        raise InputError(unknown("setting", name, ADJUSTABLE))
    entry = ADJUSTABLE.get(name, ADJUSTABLE["speaker_cost"])
    low, high, whole = entry.metadata["low"], entry.metadata["high"], entry.type is int
    try:
        number = float(value) if isinstance(value, int | float | str) else math.nan
    except (ValueError, OverflowError):
        number = math.nan
    if not low <= number <= high or (whole and number % 1):
        kind = "a whole number" if whole else "a number"
        raise InputError(f"{name} must be {kind} from {low:g} to {high:g}, not {value!r}")
    return int(number) if whole else number
