"""A method is data: one set of these settings. `build` tunes a set for each method's name."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

from soundalike.errors import InputError, unknown

COLUMN = "column."  # before a column's name: the setting for the cost of a change in it
_SIZES = re.compile(r"[0-9]{1,2}(\+[0-9]{1,2}){0,7}")


class Grammar(NamedTuple):
    """What a run recognises in place of the store's own words. With no ``text``, those."""

    text: str = ""  # JSGF
    english: bool = False
    lexicon: bytes = b""


class Mixing(NamedTuple):
    """The noise that an evaluation mixes into its input. With no ``noise``, none."""

    noise: str = ""  # where the recording is
    checksum: str = ""
    snr: float = 0.0
    seed: int = 0


def _first(default: float, low: float = 0, high: float = 1e6) -> Any:
    return field(default=default, metadata={"low": low, "high": high, "first_pass": True})


def _later(default: float, low: float = 0, high: float = 1e6) -> Any:
    return field(default=default, metadata={"low": low, "high": high, "first_pass": False})


def _one_of(*choices: str) -> Any:
    return field(default=choices[0], metadata={"choices": choices, "first_pass": True})


@dataclass(frozen=True)
class Settings:
    """docs/methods.md says what each trades. Weights and costs are relative to the language model's."""

    # In this order, settings that share their costly steps sort together.
    mixing: Mixing = field(default=Mixing())
    noise_model: str = _one_of("off", "refine", "separate", "mask")

    neighbours: int = _first(48, 1, 2048)
    probes: int = _first(12, 1)

    window: int = _first(5, 1, 100)
    window_step: int = _first(1, 1, 100)
    collection: int = _first(0, 0, 100_000)
    collection_kind: str = _one_of("random", "distinct")
    atom_search: str = _one_of("indexed", "exact")
    solver: str = _one_of("nonnegative", "signed", "kl", "nearest")
    penalty: float = _first(0.1, 1e-4, 100)
    nonzeros: int = _first(30, 1, 200)
    rounds: int = _first(2, 0, 1000)
    offers: int = _first(48, 1, 1000)
    word_states: int = _first(0, 0, 32)
    smoothing: str = _one_of("mixtures", "priors", "tdnn")

    categories: str = _one_of("phone", "broad", "none", "tied")
    network_context: int = _first(2, 0, 10)
    hidden: int = _first(384, 1, 4096)
    layers: int = _first(2, 1, 6)
    epochs: int = _first(12, 1, 1000)
    class_samples: int = _first(0)
    realignments: int = _first(1, 0, 10)
    soft_rounds: int = _first(1, 0, 10)
    flattening: float = _first(0.2, 0, 100)
    kl_atoms: int = _first(0, 0, 10_000)
    kl_states: int = _first(0)
    tdnn_hours: float = _first(24.0, 0.01, 10_000)

    temperature: float = _first(3.0, 1e-3)
    adaptation: float = _first(0.0)
    sharpness: float = _first(0.1)
    backoff: float = _first(0.2, 1e-9, 1)
    doubt: float = _first(12.0, 1e-3)

    knn_weight: float = _first(0.0)
    hmm_weight: float = _first(0.0)
    sparse_weight: float = _first(0.0)
    hybrid_weight: float = _first(0.0)
    kl_weight: float = _first(0.0)
    tdnn_weight: float = _first(0.0)

    grammar: Grammar = field(default=Grammar())
    durations: str = _one_of("off", "2sd", "percentile")
    duration_percentile: float = _first(5.0, 0, 49)
    duration_cost: float = _first(1.0)
    garbage: str = _one_of("off", "ends", "between")
    garbage_rank: int = _first(20, 1)
    word_cost: float = _first(0.0, -1e6)
    silence_cost: float = _first(0.0, -1e6)
    beam: float = _first(13.0, 1e-3)
    most_tokens: int = _first(2500, 1, 2_000_000)
    exit_share: float = _first(1.0, 0, 1)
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

    dtw_weight: float = _later(0.0)
    code_weight: float = _later(0.0)
    contexts: str = field(default="5+15", metadata={"first_pass": False})

    letters: str = field(default="off", metadata={"choices": ("off", "on"), "first_pass": False})
    arbiter: tuple[float, ...] = ()  # coefficients that `disputes.fit` found

    confidence: tuple[float, ...] = ()  # coefficients that `confidence.calibrate` found

    def values(self) -> dict[str, float | str]:
        """All that a user may change."""
        return {name: getattr(self, name) for name in ADJUSTABLE} | {
            COLUMN + name: v for name, v in self.columns
        }

    def value(self, name: str) -> float:
        return (
            dict(self.columns)[name.removeprefix(COLUMN)] if name.startswith(COLUMN) else getattr(self, name)
        )

    def changed(self, changes: Mapping[str, object]) -> "Settings":
        """With other values, of which a number may be given as text."""
        values = {name: checked(name, value) for name, value in changes.items()}
        named = {name.removeprefix(COLUMN): values.pop(name) for name in changes if name.startswith(COLUMN)}
        return replace(self, **values, columns=tuple(sorted((dict(self.columns) | named).items())))

    def first_pass_only(self) -> "Settings":
        """Equal for settings that give the same lattice."""
        first = {name: getattr(self, name) for name, one in ADJUSTABLE.items() if one.metadata["first_pass"]}
        return Settings(**first, grammar=self.grammar)

    def sharing_order(self) -> tuple[Any, ...]:
        return tuple(vars(self).values())

    def to_dict(self) -> dict[str, Any]:
        """Without what belongs to one run."""
        return {name: value for name, value in vars(self).items() if name not in ("mixing", "grammar")}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Settings":
        nested = {
            "confidence": tuple(values["confidence"]),
            "arbiter": tuple(values.get("arbiter", ())),
            "columns": tuple(map(tuple, values.get("columns", ()))),
        }
        return cls(**{**values, **nested})


ADJUSTABLE = {entry.name: entry for entry in fields(Settings) if entry.metadata}


def checked(name: str, value: object) -> Any:
    if name not in ADJUSTABLE and not name.startswith(COLUMN):
        raise InputError(unknown("setting", name, ADJUSTABLE))
    entry = ADJUSTABLE.get(name, ADJUSTABLE["speaker_cost"])
    if choices := entry.metadata.get("choices"):
        if value not in choices:
            raise InputError(unknown(name, str(value), choices))
        return value
    if entry.type is str:
        if not _SIZES.fullmatch(str(value)):
            raise InputError(f"{name} must be up to 8 whole numbers under 100, joined by +, not {value!r}")
        return str(value)
    low, high, whole = entry.metadata["low"], entry.metadata["high"], entry.type is int
    try:
        number = float(value) if isinstance(value, int | float | str) else math.nan
    except (ValueError, OverflowError):
        number = math.nan
    if not low <= number <= high or (whole and number % 1):
        kind = "a whole number" if whole else "a number"
        raise InputError(f"{name} must be {kind} from {low:g} to {high:g}, not {value!r}")
    return int(number) if whole else number
